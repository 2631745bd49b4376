"""Booking policies for outpatient clinics, refitted every night from visit data."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    __version__: str
else:

    def __getattr__(name: str) -> str:
        """`__version__` reads the whole source, so it is worked out only when it is asked for."""
        if name != "__version__":
            raise AttributeError(f"module 'clinicloop' has no attribute {name!r}")
        from clinicloop.common.version import code_version

        return code_version()
