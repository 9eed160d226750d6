"""The limit on BLAS's threads, which callbacks and workers set from threads of their own."""

from concurrent.futures import ThreadPoolExecutor

import scipy.linalg  # noqa: F401
import threadpoolctl

from jaxalign.runtime.threads import one_thread_blas


def test_any_thread_can_set_and_lift_it_and_the_users_own_limits_still_hold():
    blas = threadpoolctl.ThreadpoolController().select(user_api="blas")

    def threads():
        return {library.num_threads for library in blas.lib_controllers}

    def limited():
        with one_thread_blas():
            return threads()

    with ThreadPoolExecutor(1) as lasting_thread:
        assert lasting_thread.submit(limited).result() == {1}
        for wanted in (1, 2):
            with blas.limit(limits=wanted):
                assert threads() == {wanted}
                assert limited() == {1}
                assert threads() == {wanted}
