from support.design_fixtures import assert_same, build, data, matrix  # noqa: F401
