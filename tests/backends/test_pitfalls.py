"""Ways in which simulators of this kind are known to go wrong, each on a case with a known answer."""

import signal

import dense
import jax
import numpy as np
import pytest
import quimb.tensor as qtn
from cases import TILTED, near_target, python, relative
from scipy.linalg import expm

import qhl_mps as qhl
from qhl_mps.backends.exact import evolution
from qhl_mps.backends.tensor import linalg, simulator
from qhl_mps.backends.tensor.kernels import LocalHamiltonian, exponentiate, sparse_operator
from qhl_mps.formats.states import read_state
from qhl_mps.operators.ansatz import place_terms

CHAINS = {"exact": (8, qhl.Exact()), "mps": (8, qhl.MPS()), "infinite": ("inf", qhl.MPS())}
every_backend = pytest.mark.parametrize(("sites", "backend"), CHAINS.values(), ids=CHAINS)


def propagate(model, state, couplings, time, backend):
    """The simulator, and the state before and after continuous evolution."""
    state = read_state(state, model.chain)
    engine = backend.simulator(model, state)
    start = engine.prepare(state)
    return engine, start, engine.propagate(start, place_terms(engine.chain, model.read_terms(couplings, "")), time)


@pytest.mark.parametrize("letters", ["XIX", "XIIIX", "XYXYX"])
def test_a_distant_coupling_moves_a_product_state(letters, backend):
    engine, _, end = propagate(qhl.ising(len(letters)), qhl.pattern("0"), {letters: 1.0}, 0.7, backend)
    flipped = len(letters.replace("I", "")) / len(letters)
    assert engine.magnetization(end)[2] == pytest.approx(flipped * np.cos(1.4) + 1 - flipped, abs=1e-7)


@pytest.mark.parametrize(("letters", "strings_per_site"), [("XIX", 2), ("XIIIX", 2), ("XXXXX", 5)])
def test_a_distant_coupling_moves_an_infinite_product_state(letters, strings_per_site):
    engine, _, end = propagate(qhl.ising("inf"), qhl.pattern("0"), {letters: 1.0}, 0.3, qhl.MPS())
    assert engine.magnetization(end)[2] == pytest.approx(np.cos(0.6) ** strings_per_site, abs=1e-4)


def test_a_five_site_coupling_on_a_long_chain():
    engine, _, end = propagate(qhl.ising(12), qhl.tilted(0.4), {"XYZZX": 0.7, "Z": 0.3}, 0.3, qhl.MPS(dt=0.05))
    exact, _, expected = propagate(qhl.ising(12), qhl.tilted(0.4), {"XYZZX": 0.7, "Z": 0.3}, 0.3, qhl.Exact())
    assert 1 - abs(np.vdot(exact.export(expected), engine.export(end).to_dense())) ** 2 < 1e-7


def test_the_global_phase_is_kept(backend):
    engine, _, end = propagate(qhl.ising(8), qhl.pattern("0"), {"ZZ": -1.0, "Z": 0.5}, 0.9, backend)
    exported = engine.export(end)
    amplitude = (exported if isinstance(exported, np.ndarray) else exported.to_dense()).ravel()[0]
    assert amplitude == pytest.approx(np.exp(-0.9j * (-7 + 4)), abs=1e-10)


@every_backend
@pytest.mark.parametrize("couplings", [{}, {"ZZ": -1.0, "Z": 0.5}], ids=["H = 0", "eigenstate"])
def test_nothing_moves_where_nothing_should(couplings, sites, backend):
    engine, start, end = propagate(qhl.ising(sites), qhl.pattern("01"), couplings, 1.0, backend)
    assert engine.loss(start, end) < 1e-13


@pytest.mark.parametrize("size", [1, 2, 30])
@pytest.mark.parametrize("time", [0.1, -40.0])
def test_lanczos_in_tiny_spaces_and_over_long_times(size, time):
    rng = np.random.default_rng(size)
    matrix = rng.normal(size=(size, size)) + 1j * rng.normal(size=(size, size))
    matrix += matrix.conj().T
    vector = np.ones((size, 1, 1), dtype=complex) / np.sqrt(size)
    effective = matrix.reshape(size, 1, size), sparse_operator(np.zeros((1, 1, 2, 2))), np.ones((1, 1, 1), complex)
    found, later = LocalHamiltonian(*effective).evolve_and_predict(vector, time, 1e-13, time / 1e4)
    np.testing.assert_allclose(later.ravel(), expm(-1.0001j * time * matrix) @ vector.ravel(), atol=1e-10)
    np.testing.assert_allclose(found.ravel(), expm(-1j * time * matrix) @ vector.ravel(), atol=1e-10)


@every_backend
def test_factors_and_the_sign_of_time(sites, backend):
    for state, field, axis, expected in (("0", "X", 2, np.cos(0.8)), ("+", "Z", 1, np.sin(0.8))):
        model = qhl.Model(sites, None if sites == "inf" else "open", [{field: 1.0}])
        trajectory = qhl.evolve(model, qhl.pattern(state), qhl.Fixed(0.4), steps=1, backend=backend)
        assert trajectory.magnetization[-1][axis] == pytest.approx(expected)
        engine, _, end = propagate(model, qhl.pattern(state), {field: 1.0}, 0.4, backend)
        assert engine.magnetization(end)[axis] == pytest.approx(expected, abs=1e-6)


def test_site_zero_is_the_highest_bit(backend):
    trajectory = qhl.evolve(qhl.ising(3), qhl.pattern("100"), qhl.Fixed(0.1), steps=1, backend=backend)
    assert abs(dense.vector_of(trajectory, 0)[4]) == pytest.approx(1)


@every_backend
@pytest.mark.parametrize("order", [1, 2, 4])
def test_trotter_order(order, sites, backend):
    precise = qhl.MPS(cutoff=1e-18) if backend.kind == "mps" else backend
    run = lambda n, k: qhl.evolve(qhl.ising(sites), TILTED, qhl.Fixed(0.4 / n, order=k), steps=n, backend=precise)  # noqa: E731
    limit = run(24, 4).magnetization[-1]
    errors = [np.linalg.norm(run(steps, order).magnetization[-1] - limit) for steps in (4, 8)]
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.2)


def test_uniform_tdvp_is_of_second_order():
    target = {"X": -1.7, "ZZ": -1.0, "Z": 0.5}
    engine, _, end = propagate(qhl.ising(18, "periodic"), TILTED, target, 0.78, qhl.Exact())
    errors = []
    for dt in (1.0, 0.5):
        uniform, start, _ = propagate(qhl.ising("inf"), TILTED, target, 0.01, qhl.MPS(cutoff=1e-14, dt=dt))
        mpo = uniform._mpo(place_terms(uniform.chain, qhl.ising("inf").terms))
        plan = simulator.EvolutionPlan(None, mpo, pace=1.0, intervals=None, weights=None, accuracy=uniform.accuracy)
        stepper = uniform._start(start, plan)
        stepper.advance(0.78)  # in equal steps, which the Gauss times would not be
        errors.append(
            np.linalg.norm(uniform.magnetization(uniform._finish(stepper, start)) - engine.magnetization(end))
        )
    assert np.log2(errors[0] / errors[1]) > 1.7


@pytest.mark.parametrize(("time", "dt"), [(0.3, 0.1), (1.0, 0.3)])
@pytest.mark.parametrize("sites", [4, "inf"])
def test_the_last_time_step_is_not_lost(sites, time, dt):
    engine, _, end = propagate(qhl.ising(sites), qhl.pattern("0"), {"X": 1.0}, time, qhl.MPS(dt=dt))
    assert engine.magnetization(end)[2] == pytest.approx(np.cos(2 * time), abs=1e-5)


@pytest.mark.parametrize(("t_max", "tau", "steps"), [(0.3, 0.1, 3), (1.0, 0.3, 4), (1.0, 0.1, 10), (2.1, 0.7, 3)])
def test_t_max_stops_at_the_first_step_that_reaches_it(t_max, tau, steps):
    assert len(qhl.evolve(qhl.ising(3), TILTED, qhl.Fixed(tau), t_max=t_max, backend=qhl.Exact()).taus) == steps


def test_discarded_weight_is_counted_at_the_centre_whatever_the_gauge():
    gauge = np.array([[5.0, 1.0], [0.0, 0.01]])
    first, second = np.diag(np.sqrt([0.9, 0.1])) @ gauge, np.linalg.inv(gauge)
    mps = qtn.MatrixProductState([first, second], shape="lpr")
    with pytest.warns(qhl.AccuracyWarning, match="max_bond"):
        trajectory = qhl.evolve(qhl.ising(2), mps, qhl.Fixed(0.1), steps=1, backend=qhl.MPS(max_bond=1))
    assert trajectory.discarded_weight[0] == pytest.approx(0.1)
    assert abs(dense.vector_of(trajectory, 0)[0]) == pytest.approx(1)


@every_backend
@pytest.mark.parametrize("point", ["product state", "zero", "perfect fit"])
def test_gradient_matches_finite_differences_at_singular_points(point, sites, backend):
    model = qhl.Model(sites, None if sites == "inf" else "open", [{"X": 0.8}])
    basis, trajectory = qhl.pauli_basis(2), qhl.evolve(model, qhl.tilted(0.3), qhl.Fixed(0.3), steps=1, backend=backend)
    at = basis.target_coefficients(model) * {"product state": 0.5, "zero": 0.0, "perfect fit": 1.0}[point]
    direction = np.random.default_rng(0).normal(size=len(basis))
    above, below = (qhl.loss_and_gradient(trajectory, basis, at + shift * direction)[0] for shift in (1e-3, -1e-3))
    assert qhl.loss_and_gradient(trajectory, basis, at)[1] @ direction == pytest.approx(
        (above - below) / 2e-3, abs=2e-5
    )


@pytest.mark.parametrize("failure", ["raises", "returns NaN"])
def test_a_failing_svd_falls_back_on_another_driver(failure, monkeypatch):
    basis = qhl.pauli_basis(2)

    def loss_on(model):
        trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.3), steps=2)
        return qhl.loss_and_gradient(trajectory, basis, near_target(model, basis))[0]

    def evaluate():
        return [loss_on(qhl.ising(8)), loss_on(qhl.ising("inf"))]

    expected, calls = evaluate(), []

    def broken(matrix, *arguments, **options):
        calls.append(options)
        if failure == "raises":
            raise np.linalg.LinAlgError("SVD did not converge")
        return matrix * np.nan, np.full(1, np.nan), matrix

    monkeypatch.setattr(np.linalg, "svd", broken)
    monkeypatch.setattr(linalg, "array_split", broken)
    assert evaluate() == pytest.approx(expected, abs=1e-9)
    assert {"method" in options for options in calls} == {True, False}


@pytest.mark.parametrize(
    "imports", ["import jax, qhl_mps as qhl; jax.numpy.ones(1)", "import qhl_mps as qhl; qhl.learn; import jax"]
)
@pytest.mark.slow
def test_a_fresh_process_resolves_an_infidelity_of_1e_12(imports):
    code = f"""{imports}
for backend in (qhl.Exact(), qhl.MPS()):
    model = qhl.Model(4, "open", [{{"X": 1.0}}])
    trajectory = qhl.evolve(model, qhl.pattern("0"), qhl.Fixed(0.5), steps=1, backend=backend)
    loss, gradient = qhl.loss_and_gradient(trajectory, qhl.pauli_basis(terms=["X"]), [1 + 1e-6])
    print(4 * loss / 1e-12, gradient[0] / 5e-7)
"""
    np.testing.assert_allclose(np.array(python(code).split(), dtype=float), np.ones(4), rtol=0.02)


def test_nothing_is_compiled_again_as_steps_and_bonds_grow():
    compiled = []

    def listen(event, duration, **details):
        compiled.append("compile" in event or "trace" in event)

    model, basis = qhl.ising(8), qhl.pauli_basis(2)
    trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.05), steps=20)
    qhl.loss_and_gradient(trajectory, basis, near_target(model, basis), step=1)
    jax.monitoring.register_event_duration_secs_listener(listen)
    try:
        for step in range(2, 21):
            qhl.loss_and_gradient(trajectory, basis, near_target(model, basis), step=step)
        quiet = sum(compiled)
        jax.jit(lambda x: x + 1)(1.0)
    finally:
        jax.monitoring.unregister_event_duration_listener(listen)
    assert quiet == 0 < sum(compiled)
    precisions = [str(signature[0][0].dtype) for signature in exponentiate.signatures]
    assert precisions.count("complex128") == 1
    assert len(set(precisions)) == len(precisions)


@pytest.mark.slow
def test_an_overlap_that_underflows():
    model = qhl.Model(2000, "open", [{"X": 1.0}])
    trajectory = qhl.evolve(model, qhl.pattern("0"), qhl.Fixed(np.pi / 4), steps=1, backend=qhl.MPS(max_bond=2, dt=1))
    loss, gradient = qhl.loss_and_gradient(trajectory, qhl.pauli_basis(terms=["X"]), [0.0])
    assert loss == pytest.approx(np.log(2))
    assert gradient[0] == pytest.approx(-np.pi / 2)


def test_large_coefficients_are_still_evolved_accurately(backend):
    model, basis = qhl.ising(8), qhl.pauli_basis(2)
    start, coefficients = dense.tilted(np.pi / 3, 8), 12 * near_target(model, basis, spread=0.3)
    default = type(backend)()
    loss, gradient = qhl.loss_and_gradient(
        qhl.evolve(model, TILTED, qhl.Fixed(0.3), steps=1, backend=default), basis, coefficients
    )
    expected = dense.loss_and_gradient(model, basis, coefficients, start, dense.circuit(model, start, [0.3]), 0.3)
    assert loss == pytest.approx(expected[0], rel=1e-4)
    assert relative(gradient, expected[1]) < 1e-3


@every_backend
def test_streaming_the_states_gives_the_same_gradient(sites, backend, monkeypatch):
    model, basis = qhl.ising(sites), qhl.pauli_basis(2)
    trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.3), steps=3, backend=backend)
    stored = qhl.loss_and_gradient(trajectory, basis, near_target(model, basis))
    monkeypatch.setattr(simulator, "STORED_BYTES", 1)
    monkeypatch.setattr(evolution, "_KRYLOV_BYTES", 1)
    streamed = qhl.loss_and_gradient(trajectory, basis, near_target(model, basis))
    assert streamed[0] == pytest.approx(stored[0], abs=1e-12)
    assert 0 < relative(streamed[1], stored[1]) < 2e-4


def test_one_thread_and_two_give_the_same_numbers(backend, monkeypatch):
    model, basis, found = qhl.ising(8, "periodic"), qhl.pauli_basis(2), []
    for threads in "12":
        monkeypatch.setenv("QHL_THREADS", threads)
        trajectory = qhl.evolve(model, TILTED, qhl.Fixed(0.3), steps=1, backend=backend)
        found.append(qhl.loss_and_gradient(trajectory, basis, near_target(model, basis))[1])
    np.testing.assert_array_equal(*found)


@pytest.mark.slow
def test_the_error_per_site_does_not_grow_with_the_chain():
    basis, backend = qhl.pauli_basis(2), qhl.MPS(max_bond=8)

    def total_loss(sites):
        trajectory = qhl.evolve(qhl.ising(sites), TILTED, qhl.Fixed(0.1), steps=2, backend=backend)
        return sites * qhl.loss_and_gradient(trajectory, basis, basis.target_coefficients(trajectory.model))[0]

    short, longer, long = map(total_loss, (20, 40, 600))
    assert long == pytest.approx(short + 29 * (longer - short), rel=1e-3)


def test_an_interrupt_inside_quimbs_compiled_split_stays_an_interrupt(monkeypatch):
    def interrupted(*arguments, **options):
        raise SystemError("returned a result with an exception set") from KeyboardInterrupt()

    monkeypatch.setattr(linalg, "array_split", interrupted)
    with pytest.raises(KeyboardInterrupt):
        qhl.evolve(qhl.ising(4), TILTED, qhl.Fixed(0.1), steps=1)


@pytest.mark.parametrize("sites", [12, "inf"])
def test_an_interrupt_inside_a_compiled_loop_stays_an_interrupt(sites):
    def evolve():
        propagate(qhl.ising(sites), TILTED, {"XYZ": 0.7, "ZZ": 1.0, "X": 0.5}, 1.0, qhl.MPS())

    def evolve_until_interrupted(delay):
        signal.setitimer(signal.ITIMER_VIRTUAL, delay)
        for _ in range(200):
            evolve()

    evolve()
    earlier = signal.signal(signal.SIGVTALRM, signal.default_int_handler)
    try:
        for delay in np.linspace(0.02, 0.05, 12):
            with pytest.raises(KeyboardInterrupt):
                evolve_until_interrupted(delay)
    finally:
        signal.signal(signal.SIGVTALRM, earlier)
