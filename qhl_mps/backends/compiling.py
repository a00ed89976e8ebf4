"""How the backends' inner loops are compiled: kept on disk, and free to run on two threads.

None may return a tuple that holds arrays: numba turns a Ctrl-C that arrives during such a call into a SystemError.
"""

import numba

compiled = numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})
