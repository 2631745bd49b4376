import pytest

from clinicloop.cli.main import app
from clinicloop.common.errors import ClinicError
from tests.clinicloop.warehouse.test_backups import files_of_at_most


def test_init_on_a_full_disk_leaves_no_file_and_can_be_run_again(tmp_path):
    arguments = ["--home", str(tmp_path), "init"]
    with pytest.raises(ClinicError, match="Cannot write"), files_of_at_most(200):
        app(arguments, standalone_mode=False)
    assert not list(tmp_path.iterdir())
    app(arguments, standalone_mode=False)
    assert [path.name for path in tmp_path.iterdir()] == ["clinic.toml"]
