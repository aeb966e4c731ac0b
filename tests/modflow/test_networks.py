"""Reactions between the species of a transport model."""

import numpy as np
import pytest
import transport_models as models
from scipy.linalg import expm

import mtpt
from mtpt.modflow.reacting.network import read_network

pytestmark = pytest.mark.filterwarnings("ignore::mtpt.ResolutionWarning")
QUICK = {"n_particles": 1000, "dt": 0.1, "progress": False}
SLUG = {"ic": {"strt": np.repeat([0.0, 1, 0], [2, 4, 34])}, "dsp": {"alh": 0.1}}
BURNING = {"instantaneous": [{"consumes": {"a": 1, "b": 2}, "produces": {"c": 3}}]}


def reacting(factor, rate):
    sorbing = models.SORBING | {"sorption": "linear", "distcoef": (factor - 1) / 6}
    return {"mst": sorbing | {"first_order_decay": True, "decay": rate, "decay_sorbed": rate}}


def links(*given):
    return {"chains": [{"parent": a, "product": b, "yield": share} for a, b, share in given]}


def read(folder, *given):
    models.write(folder, *given)
    return mtpt.read_gwt(folder)


@pytest.mark.parametrize(
    "given", [[("a", "b", 0.7), ("b", "c", 0.6)], [("a", "c", 0.3), ("a", "b", 0.5)]]
)
def test_a_chain_has_the_masses_and_the_centres_of_batemans_equations(given, tmp_path):
    """The first moments obey the same equations, with each species' mass moving at v / R."""
    factors, rates = np.array([3, 2, 1.2]), np.array([0.2, 0.1, 0.05])
    each = [{"dsp": SLUG["dsp"]} | reacting(*own) for own in zip(factors, rates, strict=True)]
    results = read(tmp_path, each[0] | SLUG, *each[1:]).run(reactions=links(*given), **QUICK)
    matrix = -np.diag(rates)
    for parent, product, share in given:
        matrix["abc".index(product), "abc".index(parent)] = share * rates["abc".index(parent)]
    both = np.block([[matrix, 0 * matrix], [np.diag(1 / factors), matrix]])
    budget, last = results.budget(), results._means[-1]
    masses, moments = (expm(10 * both) @ [1, 0, 0, 2, 0, 0]).reshape(2, 3)
    np.testing.assert_allclose(budget.stored[-3:] / budget.stored[0], masses, rtol=0.005)
    centres = (np.arange(40) + 0.5) / 2 @ last / last.sum(axis=0)
    np.testing.assert_allclose(centres, moments / masses, rtol=0.01)
    reacted = (
        results.budget(by_name=True).query("time == 10").set_index(["species", "name"]).reacted
    )
    for parent, product, share in given:
        assert reacted[product, f"{parent} -> {product}"] == pytest.approx(
            -share * reacted[parent, "decay"]
        )
    assert [part.group.names for part in results._parts] in (
        [("a",), ("b",), ("c",)],
        [("a",), ("c",), ("b",)],
    )


@pytest.mark.parametrize("other", [{}, {"mst": models.FREUNDLICH | models.FIRST_ORDER}])
def test_a_parent_may_share_its_particles_with_its_product(other, tmp_path):
    case = read(tmp_path, SLUG | reacting(1, 0.2) | other, {}, {})
    apart = case.run(reactions=links(("a", "b", 1)), **QUICK)
    together = case.run(
        reactions=links(("a", "b", 1))
        | BURNING
        | {"instantaneous": [{"consumes": {"a": 1, "b": 1, "c": 1}}]},
        **QUICK,
    )
    assert len(together._parts) == 1
    np.testing.assert_allclose(
        together._means[-1], apart._means[-1], atol=0.05 * apart._means[-1].max()
    )


def test_an_instantaneous_reaction_is_that_of_the_conserved_sums(tmp_path):
    case = read(tmp_path, models.FED, {"ic": {"strt": 0.5}}, {})
    a, b, _ = case.run(**QUICK)._means[-1].T
    results, extent = case.run(reactions=BURNING, **QUICK), np.minimum(a, b / 2)
    expected = np.column_stack([a - extent, b - 2 * extent, 3 * extent])
    np.testing.assert_allclose(results._means[-1, :-1], expected[:-1], atol=0.02)
    reacted = results.budget(by_name=True).query("time == 10 and name == 'a + b'").reacted
    np.testing.assert_allclose(reacted / reacted.iloc[0], [1, 2, -3])


def test_a_function_acts_in_the_water_of_the_species_that_it_uses(tmp_path):
    (tmp_path / "r.py").write_text(
        "import numpy as np\ndef react(c, dt):\n    return {'a': c['a'] * np.exp(-0.3 * dt)}\n"
    )
    case = read(tmp_path, SLUG | reacting(3, 0.0), SLUG)
    results = case.run(reactions=tmp_path / "r.py", **QUICK)
    stored = results.budget().query("species == 'a'").stored.to_numpy()
    assert stored[-1] / stored[0] == pytest.approx(np.exp(-0.3 * 10 / 3), rel=0.01)
    assert [part.group.names for part in results._parts] == [("a",), ("b",)]


def test_a_background_that_reacts_does_so_everywhere(tmp_path):
    results = read(tmp_path, {}).run(reactions=lambda c, dt: {"a": c["a"] + dt}, **QUICK)
    assert results._means[1, -5, 0] == pytest.approx(4, rel=0.01)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("r.yaml", "chain: []", "'chain' is none of chains"),
        ("r.yaml", "chains: [{parent: a, product: b, yeild: 1}]", "'yeild' is none"),
        ("r.yaml", "chains: [{parent: a, product: b}]", "lacks the key 'yield'"),
        ("r.yaml", "chains: [{parent: a, product: no, yield: 1}]", "no GWT model named 'no'"),
        ("r.yaml", "chains: [{parent: a, product: b, yield: -1}]", "positive number"),
        ("r.yaml", "chains: [{parent: a, product: a, yield: 1}]", "loops: a -> a"),
        ("r.yaml", "chains: [{parent: b, product: a, yield: 1}]", "b must decay"),
        ("r.yaml", "chains: []\nchains: []", "given twice"),
        ("r.yaml", "instantaneous: [{consumes: [a, b]}]", "a mass for each species"),
        ("r.yaml", "instantaneous: [{consumes: {a: 1, A: 2}}]", "species is given twice"),
        (
            "r.yaml",
            "instantaneous: [{consumes: {a: 1}}, {consumes: {b: .inf}}]",
            "entry 2 .*positive",
        ),
        ("r.yaml", "instantaneous: [{consumes: {a: nan}}]", "positive number; got 'nan'"),
        ("r.yaml", "instantaneous: [{consumes: {z: 1}}]", "no GWT model named 'z'"),
        ("r.yaml", "instantaneous: [{consumes: {a: 1}, produces: {a: 1}}]", "only others"),
        ("r.yaml", "instantaneous: [a]", "'a' should have the keys consumes, produces"),
        ("r.yaml", "chains: {parent: a, product: b, yield: 1}", "chains must be a list"),
        (
            "r.yaml",
            "chains:" + "\n- {parent: a, product: b, yield: 1}" * 2,
            "a to b is given twice",
        ),
        ("r.yaml", "chains: [", "not valid YAML"),
        ("r.yaml", "", "should have the keys"),
        ("r.py", "x = 1", "must define a function react"),
        ("r.py", "def react(c, dt): return {'a': c['z']}", "asks for 'z'"),
        ("r.py", "def react(c, dt): return {'a': c['a'][:2]}", "finite value of a"),
        ("r.py", "def react(c, dt): pass", "must return a dict"),
    ],
)
def test_a_faulty_file_is_refused_before_the_run(name, text, message, tmp_path):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=f"{name}.*{message}"):
        read(tmp_path, reacting(1, 0.1), {}).run(10**7, 1e-3, reactions=tmp_path / name)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_is_read_as_editors_save_it(encoding, tmp_path):
    site = read(tmp_path, reacting(1, 0.1), {})._site
    text = "# µg/L\r\nchains:\r\n- {parent: A, product: b, yield: 5e-1}\r\ninstantaneous:\r\n"
    (tmp_path / "r.yaml").write_bytes(text.encode(encoding))
    assert read_network(tmp_path / "r.yaml", site) == ([("a", "b", 0.5)], [])
    (tmp_path / "r.yaml").write_bytes(text.encode("cp1252"))
    with pytest.raises(ValueError, match=r"r\.yaml, line 1: .*Save it as UTF-8"):
        read_network(tmp_path / "r.yaml", site)


def test_a_dict_may_hold_numpys_numbers_and_tuples(tmp_path):
    site = read(tmp_path, reacting(1, 0.1), {})._site
    chains = ({"parent": "a", "product": np.str_("b"), "yield": np.float32(0.5)},)
    burning = [{"consumes": {"a": np.int64(2)}, "produces": None}]
    network = read_network({"chains": chains, "instantaneous": burning}, site)
    assert network.links == [("a", "b", 0.5)]
    assert network.steps[0].function.consumes == {"a": 2}
