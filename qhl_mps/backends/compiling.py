"""How the backends' inner loops are compiled: kept on disk, and free to run on two threads."""

import numba

compiled = numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
