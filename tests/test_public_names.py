import bayesmig as bm


def test_every_public_name_loads_and_is_documented():
    for name in set(bm.__all__) - {"__version__"}:
        assert getattr(bm, name).__doc__, name
    assert sorted(name for names in bm._HOMES.values() for name in names) == sorted(
        set(bm.__all__) - {"__version__", *bm._MODULES}
    )
