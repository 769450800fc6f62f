from tests.deploy.conftest import gateway  # noqa: F401
