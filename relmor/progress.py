"""Progress bars."""

from tqdm import tqdm


class Bar(tqdm):
    """A tqdm bar without its watchdog: that is a thread, which would rule out forking workers."""

    monitor_interval = 0
