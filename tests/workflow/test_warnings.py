"""Silencing other libraries' warnings, without changing those of the user's program."""

import threading
import warnings

import pytest

from stepsmith._errors import ignored_warnings


def test_only_the_thread_that_asks_is_silenced_and_nothing_is_left_behind():
    before, entered, may_leave = list(warnings.filters), threading.Event(), threading.Event()

    def other():
        with ignored_warnings():
            entered.set()
            may_leave.wait(60)

    thread = threading.Thread(target=other)
    with ignored_warnings("known"):
        thread.start()
        entered.wait(60)
        warnings.warn("known to be harmless", stacklevel=1)
    with pytest.raises(UserWarning):  # the suite makes warnings errors
        warnings.warn("known, but no longer ignored", stacklevel=1)
    may_leave.set()
    thread.join()
    assert warnings.filters == before
