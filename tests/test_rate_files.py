import numpy as np
import pytest
from scipy import io, sparse

import fpsusy as fp

RATES = np.array([[0, 1.5, 0], [2, 0, 0.25], [3e-9, 4, 0]])
GENERATOR = RATES - np.diag(RATES.sum(axis=1))
EDGES = [(a, b, RATES[a, b]) for a, b in np.argwhere(RATES)]


def read(folder, text, name="rates.csv", encoding="utf-8", **options):
    (folder / name).write_bytes(text.encode(encoding))
    return fp.read_chain(folder / name, **options)


def by_label(chain):
    rates = chain.rates.tocoo()
    return {
        (chain.labels[a], chain.labels[b]): w
        for a, b, w in zip(rates.row, rates.col, rates.data, strict=True)
    }


@pytest.mark.parametrize("seed", range(300))
def test_any_way_of_saving_a_table_gives_the_same_chain(tmp_path, seed):
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    separator = pick(",", ", ", ";", "\t", " ", "   ", "|")
    labels = pick(
        [0, 1, 2], [7, 3, 12], ["E", "ES", "P*"], ["fermé", "open state", "a,b"], ["00", "01", "10"]
    )
    mark = "." if "," in separator else pick(".", ",")

    def cell(value):
        text = repr(float(value)).replace(".", mark) if isinstance(value, float) else str(value)
        return (
            f'"{text}"'
            if seed % 7 == 0 or (isinstance(value, str) and set(text) & set(" ,"))
            else text
        )

    if rng.random() < 0.5:
        rows = [[labels[a], labels[b], w] for a, b, w in EDGES]
        header = pick(
            None,
            ["from", "to", "rate"],
            ["Source", "Target", "k (1/s)"],
            ["u", "v", "value"],
            "turned",
        )
        rows = (
            [["rate", "to", "from"], *(row[::-1] for row in rows)]
            if header == "turned"
            else [header, *rows]
            if header
            else rows
        )
    else:
        rows = [
            [pick("state", "from\\to"), *labels],
            *([name, *row] for name, row in zip(labels, GENERATOR, strict=True)),
        ]
    lines = [separator.join(map(cell, row)) + (separator if seed % 5 == 0 else "") for row in rows]
    lines.insert(rng.integers(len(lines) + 1), pick("", "# a note, with 3 words", separator * 2))
    lines = pick([], ["Rates at 25 °C"], ["Motor" + 2 * separator, ""]) + lines
    text = pick("\n", "\r\n", "\r").join(lines) + pick("", "\n")
    chain = read(
        tmp_path, text, encoding=pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252")
    )
    assert by_label(chain) == {(labels[a], labels[b]): w for a, b, w in EDGES}, text


@pytest.mark.parametrize(
    ("text", "convention"),
    [
        ("-1.5,1.5,0\n2,-2.25,0.25\n3e-9,4,-4.000000003", None),
        ("0,2,3e-9\n1.5,0,4\n0,0.25,0", "columns"),
        (",0,1,2\n0,,1.5,\n1,2,,0.25\n2,3e-9,4,", "rows"),
        (",2,0,1\n0,0,0,1.5\n1,0.25,2,0\n2,0,3e-9,4", "rows"),
        ("0,1,2\n-1.5,1.5,0\n2,-2.25,0.25\n3e-9,4,-4.000000003", None),
        ("sep=;\n0;1;1\n0;1;0,5\n1;0;2\n1;2;0,25\n2;0;3E-09\n2;1;4", None),
        ("# to from rate\n1 0 1.5 # fast\n0 1 2\n2 1 .25\n0 2 3.0D−9\n1.0 2.000000e+00 4", None),
        (",from,to,rate\n0,0,1,1.5\n1,1,0,2\n2,1,2,0.25\n3,2,0,3e-9\n4,2,1,4", None),
        ("0,0,-1.5\n0,1,1.5\n1,0,2\n1,1,-2.25\n1,2,0.25\n2,0,3e-9\n2,1,4\n2,2,-4.000000003", None),
    ],
)
def test_other_layouts(tmp_path, text, convention):
    assert (read(tmp_path, text, convention=convention).rates.toarray() == RATES).all()


def test_labels_at_the_ends_of_the_rows_are_no_remarks(tmp_path):
    chain = read(tmp_path, "c,b,a,\n1,2,0,a\n3,0,4,b\n0,5,0,c", convention="rows")
    expected = {"ac": 1, "ab": 2, "bc": 3, "ba": 4, "cb": 5}
    assert by_label(chain) == {tuple(ends): rate for ends, rate in expected.items()}


def test_states_may_be_named_like_comments(tmp_path):
    assert by_label(read(tmp_path, "#1,#2,3\n#2,#1,4")) == {("#1", "#2"): 3, ("#2", "#1"): 4}


@pytest.mark.parametrize(
    ("one", "other"), [("open", "OPEN"), ("S 1", "S1"), ("half-open", "half_open"), ("on", "on.")]
)
def test_labels_that_are_nearly_the_same_warn(tmp_path, one, other):
    with pytest.warns(fp.AccuracyWarning, match=f"rates.csv: '{one}' and '{other}'"):
        read(tmp_path, f"{one},shut,1\nshut,{other},2")


@pytest.mark.parametrize(("one", "other"), [("AR", "AR*"), ("A-", "A"), ("s1_11", "s11_1")])
def test_marks_with_a_meaning_keep_labels_apart(tmp_path, one, other):
    assert len(read(tmp_path, f"{one},{other},1\n{other},{one},2").labels) == 2


@pytest.mark.parametrize(
    ("label", "encoding"),
    [
        ("открыт", "cp1251"),
        ("開いた", "shift_jis"),
        ("fermé", "cp850"),
        ("fermé", "mac_roman"),
        ("郊啦", "gbk"),
    ],
)
def test_another_code_page_warns(tmp_path, label, encoding):
    with pytest.warns(fp.AccuracyWarning, match="line 1 is not UTF-8"):
        read(tmp_path, f"{label},b,1\nb,{label},2", encoding=encoding)


@pytest.mark.parametrize("label", ["größer", "créé", "Ca²+ 5 µM", "ação", "l’état"])
def test_western_text_in_windows_1252_does_not_warn(tmp_path, label):
    assert label in read(tmp_path, f"{label},b,1\nb,{label},2", encoding="cp1252").labels


MARKET = "%%MatrixMarket matrix coordinate real general\n% a note\n2 2 2\n"


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.mtx", MARKET + "1 2 1.5D+02\n2 1 2.5d-1"),
        ("a.mtx", MARKET + "1 2 1.5000+002\n2 1 2.5000-001"),
        ("a.mtx", MARKET + "  1 2 150 \n\t2 1 0.25\n \n\n\t "),
        ("a.mtx", "%%MatrixMarket matrix array real general\n2 2\n 0\n0.25\n150\n0\n\n \n"),
        ("a.mtx", MARKET + "1 2 150,0\n\n2 1 0,25"),
        ("a.mtx", MARKET.replace("real", "integer") + "1 2 150\n2 1 0.25"),
        ("a.tra", "# Transitions (CTMC)\n2 2\n0 1 300/2 go\n1 0 1/4"),
        ("a.tra", "ctmc\n0 1 150\n1 0 0.25"),
        ("a.csv", "state,a,b,Remarks\na,-150,150,checked\nb,0.25,-0.25"),
        ("a.csv", ",a,b\na,-150,150,fast\nb,0.25,-0.25,slow"),
        ("a.csv", "a,b,150,measured\nb,a,0.25"),
    ],
)
def test_other_spellings_of_two_rates(tmp_path, name, text):
    rates = read(tmp_path, text, name, convention="rows").rates.toarray()
    assert rates.tolist() == [[0, 150], [0.25, 0]]


def test_a_prism_chain_keeps_idle_states_and_rates_that_sum_to_one(tmp_path):
    chain = read(tmp_path, "# Transitions (CTMC)\n4 3\n0 2 1\n2 3 1\n3 3 1", "a.tra")
    assert list(chain.labels) == [0, 1, 2, 3] and by_label(chain) == {(0, 2): 1, (2, 3): 1}


def test_binary_and_sparse_formats(tmp_path):
    np.save(tmp_path / "a.npy", GENERATOR)
    np.save(tmp_path / "b.npy", np.array(EDGES))
    np.savez(tmp_path / "c.npz", Q=GENERATOR.T)
    sparse.save_npz(tmp_path / "d.npz", sparse.csr_matrix(GENERATOR))
    io.mmwrite(tmp_path / "e.mtx", sparse.coo_matrix(GENERATOR))
    (tmp_path / "f.tra").write_text("3 5\n" + "".join(f"{a} {b} {w} step\n" for a, b, w in EDGES))
    for file in tmp_path.iterdir():
        assert fp.read_chain(file).rates.toarray() == pytest.approx(RATES, rel=1e-14, abs=0)
        if file.suffix != ".tra":
            file.write_bytes(file.read_bytes()[:-30])
            with pytest.raises(fp.InputError, match="cut off"):
                fp.read_chain(file)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.csv", "a,b,1\nb,a,-2", "line 2.*b to a is -2"),
        ("a.csv", "a,b,1\nb,a,nan", "line 2.*finite"),
        ("a.csv", "a,b,1.O\nb,a,2\nb,c,1", "line 1"),
        ("a.csv", "a,b,1\nb,c,2\nc,a,fast", "line 3.*'fast'"),
        ("a.csv", "a,b,1\nb,c,2\nc,a", "line 3"),
        ("a.csv", "a,b,1\nb,a,2\n#N/A,a,3", "line 3.*#N/A"),
        ("a.tsv", "\t1\t1\t1\n1\t\t1\t#DIV/0!\n1\t1\t\t1\n1\t1\t1", "line 2.*#DIV/0!"),
        ("a.csv", "-3,1,1,1\nn/a,-3,1,1\n1,1,-3,1\n1,1,1,-3", "line 2.*'n/a'"),
        ("a.csv", "from,to,rate\na,b,1,5\nb,a,2", "line 2"),
        ("a.csv", 'a,b,1\n"b,a,2\nb,c,1', "line 2.*quotation"),
        ("a.csv", "a\tb\t1,500\nb\ta\t2", "decimals or thousands"),
        ("a.csv", "a;b;1,5\nb;a;2.5", "one decimal mark"),
        ("a.csv", "from,to,forward,backward\na,b,1,2", "which of forward, backward"),
        ("a.csv", "0,1,5,2\n2,0,1,1\n1,3,0,4\n2,2,7,0", "convention"),
        ("a.csv", "-3,1,1,1\n1,-3,1,1\n1,1,-3,1", "square matrix"),
        ("a.csv", "0.5,0.5\n0.1,0.9", "sum to one"),
        ("a.csv", "a,a,0.5\na,b,0.5\nb,a,1", "sum to one"),
        ("a.csv", "from,to,rate\n", "no rates"),
        ("a.csv", "", "no rates"),
        ("a.xlsx", "PK\3\4\0\0abcdefgh\0ijk", "as CSV"),
        ("a.tra", "2 3\n0 1 2\n1 0 3", "cut off"),
        ("a.tra", "# Transitions (DTMC)\n2 2\n0 1 1\n1 0 1", "DTMC"),
        ("a.tra", "2 2 2\n0 0 1 1\n1 0 0 1", "MDP"),
        ("a.tra", "2 2\n0 1 1/0\n1 0 1", "line 2"),
        ("a.mtx", MARKET + "1 2 1.5x\n2 1 2", "line 4.*'1.5x'"),
        ("a.mtx", MARKET + "1 2 1 5\n2 1 2", "line 4"),
        ("a.mtx", MARKET.replace("general", "symmetric") + "1 2 1\n2 1 2", "symmetric"),
        ("a.tra", "2 2\n0 1 1\n1 0 1", "probabilities"),
        (
            "a.mtx",
            "%%MatrixMarket matrix coordinate real general\n2000000000 2000000000 1\n1 2 1",
            "too large",
        ),
    ],
)
def test_bad_files_are_refused_by_name_and_line(tmp_path, name, text, message):
    with pytest.raises(fp.InputError, match=f"{name}.*{message}"):
        read(tmp_path, text, name)
