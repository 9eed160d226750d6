"""Calling MOABB so that it is quiet, gives up soon on a dead network, and fails with one clear line."""

import logging
import os
import socket
import urllib.error
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from jaxalign.data import mne_config
from jaxalign.data.auditing import observing
from jaxalign.errors import InputError

CONNECT_SECONDS = 5.0


@contextmanager
def quiet() -> Iterator[None]:
    """Silence warnings and logs, and restore both afterwards. Progress bars of downloads still show."""
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(record=True))
        warnings.simplefilter("ignore")
        import mne
        import pooch

        stack.enter_context(mne.use_log_level("critical"))
        for logger in (logging.getLogger("moabb"), logging.getLogger("nemar"), pooch.get_logger()):
            stack.callback(logger.setLevel, logger.level)
            logger.setLevel(logging.CRITICAL)
        yield


@contextmanager
def fetching(what: str) -> Iterator[None]:
    """Around a MOABB call that may download and read `what`."""
    folder = mne_config.data_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot create the data folder {folder} ({error.strerror}); set MNE_DATA.") from None

    # Left to itself, MOABB saves its default folder in the user's MNE configuration, and asks its mirror for all of
    # a subject's files even when those needed are on disk.
    provider = mne_config.settings().get("MOABB_DOWNLOAD_PROVIDER", "upstream")
    try:
        with (
            quiet(),
            _environment(MNE_DATA=str(folder), MOABB_DOWNLOAD_PROVIDER=provider),
            observing("socket.connect", _limit_wait),
        ):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each dataset has its own reader, and they raise all kinds.
        cause = f"{type(error).__name__}: {' '.join(str(error).split())[:200]}"
        if "accept=True" in str(error):
            raise InputError(
                f"{what} may only be downloaded under a licence that you have accepted. Read it on MOABB's page for "
                "the dataset, and if you agree, set dataset_options to accept=true."
            ) from error
        if _from_network(error):
            other = "upstream" if provider.lower() == "nemar" else "nemar"
            raise InputError(
                f"could not download {what} ({cause}). Check the connection and run again, try the other host with "
                f"MOABB_DOWNLOAD_PROVIDER={other}, or set MNE_DATA to a folder that has the files (now {folder})."
            ) from error
        raise InputError(
            f"could not load {what} ({cause}). If a file under {folder} is damaged, delete it and run again; "
            "otherwise change the settings or leave this subject out."
        ) from error


@contextmanager
def _environment(**values: str) -> Iterator[None]:
    before = {name: os.environ.get(name) for name in values}
    os.environ.update(values)
    try:
        yield
    finally:
        for name, value in before.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


def _limit_wait(connection: socket.socket, address: Any) -> None:
    """MOABB has no setting for this, and some of its requests have no timeout at all.

    The limit covers connecting and the TLS handshake. After those, the HTTP libraries set their own.
    """
    if (timeout := connection.gettimeout()) is None or timeout > CONNECT_SECONDS:
        connection.settimeout(CONNECT_SECONDS)


def _from_network(error: BaseException | None) -> bool:
    from moabb.datasets.download import DatasetDownloadError, NemarDownloadError
    from requests import RequestException

    kinds = (
        ConnectionError,
        DatasetDownloadError,
        NemarDownloadError,
        RequestException,
        TimeoutError,
        urllib.error.URLError,
    )
    while error is not None and not isinstance(error, kinds):
        error = error.__cause__ or error.__context__
    return error is not None
