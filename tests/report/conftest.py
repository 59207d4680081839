from tests.report.stores import hostile, mixed, rolling

__all__ = ["hostile", "mixed", "rolling"]
