import pytest
from fastapi.testclient import TestClient

from clinicloop.api.app import create_app


def client_of(clinic):
    return TestClient(create_app(clinic), base_url="http://127.0.0.1:8000", follow_redirects=False)


@pytest.fixture
def api(served):
    with client_of(served) as client:
        yield client


@pytest.fixture
def ask(api, coming_day):
    def post(**question):
        response = api.post("/v1/recommendations", json={"date": str(coming_day), **question})
        assert response.status_code == 200, response.text
        return response.json()

    return post
