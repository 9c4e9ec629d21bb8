from tests.storage.s3 import s3  # noqa: F401
