from contextlib import ExitStack
from dataclasses import replace

import pytest

from app.errors import Unavailable
from app.query import host_limits, runner
from tests.support import sqlite_only


@sqlite_only
def test_as_many_queries_run_as_the_setting_says(settings, monkeypatch):
    monkeypatch.setattr(runner, "_QUEUE_SECONDS", 0)
    settings = replace(settings, query_processes=20)
    with ExitStack() as running:
        for _ in range(20):
            running.enter_context(runner.slot(settings))
        with pytest.raises(Unavailable, match="Too many queries"), runner.slot(settings):
            pass
        assert host_limits.queue_lengths(settings)["queries"] == (20, 0)

    assert list(settings.data_path("locks").iterdir()) == []
