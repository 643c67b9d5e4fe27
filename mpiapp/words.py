"""Wording that the messages of every layer share."""


def counted(count: int, one: str, many: str = "") -> str:
    """A number with its noun, as in "1 site" or "1,200 sites". `many` is an irregular plural."""
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def core_time(seconds: float) -> str:
    """Write a computing time to two digits. Anything below 0.1 seconds is written as 0.1.

    >>> core_time(1.05), core_time(900), core_time(5e6)
    ('1.1 core-seconds', '0.25 core-hours', '1,400 core-hours')
    """
    amount, unit = (seconds / 3600, "hours") if seconds >= 360 else (max(seconds, 0.1), "seconds")
    return f"{float(f'{amount:.2g}'):,.12g} core-{unit}"
