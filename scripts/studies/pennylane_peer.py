"""PennyLane's `effective_hamiltonian` of one second-order step, through tau^2.

It pins a version of autoray that quimb cannot use, so this file runs in an environment of its own. It reads the step
as JSON on standard input, and prints the seconds and the coefficients.
"""

import json
import sys
import time

from pennylane.labs.trotter_error import ProductFormula, effective_hamiltonian, generic_fragments
from pennylane.pauli import PauliSentence, PauliWord

tau, layers = json.load(sys.stdin)
sums = [
    PauliSentence({PauliWord({int(f[1:]): f[0] for f in label.split()}): value for label, value in layer.items()})
    for layer in layers
]
began = time.process_time()
formula, fragments = ProductFormula([0, 1, 0], coeffs=[0.5, 1, 0.5]), dict(enumerate(generic_fragments(sums)))
exponent = effective_hamiltonian(formula, fragments, order=3, timestep=tau).fragment
seconds = time.process_time() - began
found = {
    " ".join(f"{word[qubit]}{qubit}" for qubit in sorted(word)): (value / (1j * tau)).real
    for word, value in exponent.items()
    if abs(value) > 1e-12
}
json.dump([seconds, found], sys.stdout)
