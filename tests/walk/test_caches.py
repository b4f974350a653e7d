from cgst_simulate.walk.caches import cache_bytes


def test_sizes_are_read_by_level_and_unknown_ones_are_zero(tmp_path):
    entries = [("1\n", "48K\n"), ("2\n", "2048K\n"), ("3\n", None), ("4\n", "unknown\n")]
    for index, (level, size) in enumerate(entries):
        (entry := tmp_path / f"index{index}").mkdir()
        (entry / "level").write_text(level)
        if size:
            (entry / "size").write_text(size)
    assert [cache_bytes(level, tmp_path) for level in (2, 3, 4, 5)] == [2**21, 0, 0, 0]
    assert cache_bytes(2, tmp_path / "absent") == 0
