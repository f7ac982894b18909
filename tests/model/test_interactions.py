import numpy as np
import pytest
from numpy.testing import assert_allclose

from brute_force import annihilators, fock_matrix
from triqs_vared.model.interactions import kanamori, slater


def spectrum(terms, n_orb, n_electrons):
    labels = [(spin, i) for spin in ("up", "dn") for i in range(n_orb)]
    states = [state for state in range(4**n_orb) if state.bit_count() <= n_electrons]  # enough for normal order
    c = {label: matrix[states][:, states] for label, matrix in zip(labels, annihilators(2 * n_orb), strict=True)}
    sector = [i for i, state in enumerate(states) if state.bit_count() == n_electrons]
    H = fock_matrix(terms, c)[sector][:, sector].toarray()
    assert_allclose(H, H.T, atol=1e-13)
    return np.linalg.eigvalsh(H)


def multiplets(*levels):
    return np.sort([energy for energy, degeneracy in levels for _ in range(degeneracy)])


def one_block(n_orb):
    return {(spin, i): ("ud", 2 * i + k) for k, spin in enumerate(("up", "dn")) for i in range(n_orb)}


def test_kanamori_t2g_multiplets():
    U, J = 3.1, 0.45
    terms = kanamori(3, U, J)
    assert_allclose(spectrum(terms, 3, 2), multiplets((U - 3 * J, 9), (U - J, 5), (U + 2 * J, 1)))
    assert_allclose(spectrum(terms, 3, 3), multiplets((3 * U - 9 * J, 4), (3 * U - 6 * J, 10), (3 * U - 4 * J, 6)))


@pytest.mark.parametrize("U_prime", [1.3, 0.0])
def test_kanamori_with_its_own_U_prime(U_prime):
    U, J = 3.1, 0.45
    expected = multiplets((U_prime - J, 3), (U_prime + J, 1), (U - J, 1), (U + J, 1))
    assert_allclose(spectrum(kanamori(2, U, J, U_prime=U_prime), 2, 2), expected)


@pytest.mark.parametrize("basis", ["spherical", "cubic"])
class TestSlaterMultiplets:
    def test_s_shell(self, basis):
        assert_allclose(spectrum(slater(0, 2.5, basis=basis), 1, 2), [2.5])

    def test_p2(self, basis):
        U, J = 4.0, 0.7
        expected = multiplets((U - J, 9), (U + J / 5, 5), (U + 2 * J, 1))
        assert_allclose(spectrum(slater(1, U, J, basis=basis), 3, 2), expected)

    def test_d2_in_racah_parameters(self, basis):
        F0, F2, F4 = 4.0, 7.7, 4.1
        A, B, C = F0 - F4 / 9, F2 / 49 - 5 * F4 / 441, 35 * F4 / 441
        triplets = (A - 8 * B, 21), (A + 7 * B, 9)
        singlets = (A + 4 * B + 2 * C, 9), (A - 3 * B + 2 * C, 5), (A + 14 * B + 7 * C, 1)
        assert_allclose(spectrum(slater(2, F=[F0, F2, F4], basis=basis), 5, 2), multiplets(*triplets, *singlets))

    def test_f2_ground_term_and_highest_singlet(self, basis):
        F0, F_2, F_4, F_6 = 6.0, 0.04, 0.005, 0.0006
        E = spectrum(slater(3, F=[F0, 225 * F_2, 1089 * F_4, 184041 / 25 * F_6], basis=basis), 7, 2)
        assert_allclose(E[:33], F0 - 25 * F_2 - 51 * F_4 - 13 * F_6)
        assert_allclose(E[-1], F0 + 60 * F_2 + 198 * F_4 + 1716 * F_6)


@pytest.mark.parametrize("unit", [1.0, 1e-20])
def test_rounding_errors_leave_no_terms_in_any_unit(unit):
    """In a cubic p shell, Slater's interaction is Kanamori's, monomial by monomial."""
    U, J = 4.0 * unit, 0.5 * unit
    found, expected = slater(1, U, J, basis="cubic"), kanamori(3, U + 0.8 * J, 0.6 * J)
    assert len(found) == 27
    assert [monomial for monomial, _ in found] == [monomial for monomial, _ in expected]
    assert_allclose([value for _, value in found], [value for _, value in expected])


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"spin_names": ["a", "b"]}, {("a", 0), ("a", 1), ("b", 0), ("b", 1)}),
        ({"off_diag": False}, {("up_0", 0), ("up_1", 0), ("dn_0", 0), ("dn_1", 0)}),
        ({"map_operator_structure": one_block(2)}, {("ud", i) for i in range(4)}),
    ],
)
def test_block_names(options, expected):
    assert {label for monomial, _ in kanamori(2, 3, 0.5, **options) for _, label in monomial} == expected


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda: kanamori(0, 1, 0), ValueError, "n_orb"),
        (lambda: kanamori(2.0, 1, 0), TypeError, "n_orb"),
        (lambda: kanamori(2, np.nan, 0), ValueError, "U is nan"),
        (lambda: kanamori(2, np.eye(2), 0), TypeError, "real number"),
        (lambda: kanamori(2, 1, 0, spin_names="ud"), TypeError, "spin_names"),
        (lambda: kanamori(2, 1, 0, spin_names=("ud", "ud")), ValueError, "two different"),
        (lambda: kanamori(2, 1, 0, map_operator_structure=one_block(1)), ValueError, "lacks"),
        (lambda: kanamori(1, 1, 0, map_operator_structure=dict.fromkeys(one_block(1), ("a", 0))), ValueError, "twice"),
        (lambda: slater(4, 1, 0), ValueError, "l is 4"),
        (lambda: slater(2, 1), ValueError, "J is missing"),
        (lambda: slater(0, 1, 0.5), ValueError, "s shell"),
        (lambda: slater(1, 1, F=[1, 2]), ValueError, "either F"),
        (lambda: slater(2, F=[1, 2]), ValueError, "needs 3"),
        (lambda: slater(1, F=[1, np.inf]), ValueError, r"F\[1\]"),
        (lambda: slater(2, 1, 0, basis="real"), ValueError, "basis"),
    ],
)
def test_bad_input(call, error, message):
    with pytest.raises(error, match=message):
        call()


class TestAgainstTriqs:
    @pytest.fixture
    def util(self):
        return pytest.importorskip("triqs.operators.util", reason="TRIQS is not installed")

    @staticmethod
    def assert_equal(terms, reference):
        from triqs.operators import Operator, c, c_dag

        for monomial, coefficient in terms:
            term = Operator(coefficient)
            for dagger, label in monomial:
                term = term * (c_dag if dagger else c)(*label)
            reference = reference - term
        assert max((abs(coefficient) for _, coefficient in reference), default=0) < 1e-11

    @pytest.mark.parametrize("U_prime", [None, 1.1])
    @pytest.mark.parametrize(
        "names", [{"off_diag": True}, {"off_diag": False}, {"map_operator_structure": one_block(3)}]
    )
    def test_kanamori(self, util, names, U_prime):
        reference = util.h_int_kanamori(("up", "dn"), 3, *util.U_matrix_kanamori(3, 3.1, 0.45, U_prime), 0.45, **names)
        self.assert_equal(kanamori(3, 3.1, 0.45, U_prime=U_prime, **names), reference)

    @pytest.mark.parametrize("basis", ["spherical", "cubic"])
    @pytest.mark.parametrize("l", [1, 2])
    def test_slater(self, util, l, basis):
        tensor = util.U_matrix_slater(l, U_int=4.0, J_hund=0.9, basis=basis)
        reference = util.h_int_slater(("up", "dn"), 2 * l + 1, tensor, off_diag=True)
        self.assert_equal(slater(l, 4.0, 0.9, basis=basis), reference)

    def test_slater_f_shell(self, util):
        """TRIQS takes seconds for each f-shell operator, so this compares its tensor with the opposite-spin terms."""
        from triqs.operators.util.U_matrix import angular_matrix_element

        F = util.U_J_to_radial_integrals(3, 4.0, 0.9)
        spherical = np.zeros((7,) * 4)
        for index in np.ndindex(spherical.shape):
            m = [i - 3 for i in index]
            if m[0] + m[1] == m[2] + m[3]:
                spherical[index] = F @ [angular_matrix_element(3, k, *m) for k in (0, 2, 4, 6)]
        T = util.spherical_to_cubic(3)
        cubic = np.einsum("ia,jb,abcd,kc,ld->ijkl", T.conj(), T.conj(), spherical, T, T, optimize=True)
        for basis, reference in (("spherical", spherical), ("cubic", cubic)):
            tensor = np.zeros((7,) * 4)
            for monomial, value in slater(3, 4.0, 0.9, basis=basis):
                spins, (i, j, l, k) = zip(*(label for _, label in monomial), strict=True)
                if spins == ("up", "dn", "dn", "up"):
                    tensor[i, j, k, l] = value
            assert_allclose(tensor, reference, atol=1e-12)
