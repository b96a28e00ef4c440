import gzip

import numpy as np
import pytest

import fpsusy as fp

AXES = [np.linspace(0, 1, 3), np.linspace(-1, 2, 4), np.linspace(2, 3, 5)]
NODES = np.stack(np.meshgrid(*AXES, indexing="ij"), axis=-1)
VALUES = NODES[..., 0] + 2 * NODES[..., 1] ** 2 - NODES[..., 2] / 4
ROWS = np.column_stack([NODES.reshape(-1, 3), VALUES.ravel()])
DX_HEAD = """# a comment
object 1 class gridpositions counts 3 4 5
origin 0 -1 2
delta 0.5 0 0
delta 0 1 0
delta 0 0 0.25
object 2 class gridconnections counts 3 4 5
object 3 class array type double rank 0 items 60 data follows
"""
DX_TAIL = '\nattribute "dep" string "positions"\nobject "potential" class field\n'
CUBE_HEAD = "title\n\n1 0 -1 2\n3 0.5 0 0\n4 0 1 0\n5 0 0 0.25\n8 8.0 0 0 0\n"


def lines(rows, separator=" "):
    return "\n".join(separator.join(map(repr, row)) for row in np.asarray(rows).tolist()) + "\n"


def read(folder, name, text, encoding="utf-8", **options):
    data = text if isinstance(text, bytes) else text.encode(encoding)
    (folder / name).write_bytes(gzip.compress(data) if name.endswith(".gz") else data)
    return fp.read_grid(folder / name, **options)


def assert_is_the_table(grid):
    for found, expected in zip(grid.axes, AXES, strict=True):
        assert found == pytest.approx(expected)
    assert grid.values == pytest.approx(VALUES)


BODY = lines(VALUES.reshape(-1, 3))
SHUFFLED = np.random.default_rng(0).permutation(ROWS)
TEXTS = {
    "a.dx": DX_HEAD + BODY + DX_TAIL,
    "a.dx.gz": DX_HEAD + BODY,
    "a.cube": CUBE_HEAD + BODY,
    "orbital.cube": CUBE_HEAD.replace("\n1 ", "\n-1 ") + "1 17\n" + BODY,
    "fortran.cube": CUBE_HEAD + "\n".join(f"{v:.9E}".replace("E", "D") for v in VALUES.flat),
    "a.dat": "# x y z U\n" + lines(ROWS),
    "a.csv": "Potential\nx,y,z,U\n" + lines(SHUFFLED, ","),
    "turned.csv": "U,z [nm],y [nm],x [nm],note\n"
    + lines(ROWS[:, ::-1], ",").replace("\n", ",ok\n"),
    "a.csv.gz": lines(SHUFFLED, ";").replace(".", ","),
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("name", TEXTS)
def test_each_text_format_gives_the_same_table(tmp_path, name, encoding):
    text = TEXTS[name] if encoding == "utf-8" else TEXTS[name].replace("\n", "\r\n")
    assert_is_the_table(read(tmp_path, name, text, encoding))


def test_binary_opendx(tmp_path):
    head = DX_HEAD.replace("data follows", "binary data follows").encode()
    assert_is_the_table(read(tmp_path, "a.dx", head + VALUES.tobytes() + DX_TAIL.encode()))


def test_the_steps_of_a_cube_may_come_in_any_order(tmp_path):
    head = "\n\n0 0 2 2\n5 0 0 0.25\n3 0.5 0 0\n4 0 -1 0\n"
    turned = VALUES[:, ::-1].transpose(2, 0, 1)
    assert_is_the_table(read(tmp_path, "a.cube", head + lines(turned.reshape(-1, 6))))


@pytest.mark.parametrize("suffix", ["dx", "mrc"])
def test_what_griddataformats_writes(tmp_path, suffix):
    grid_data = pytest.importorskip("gridData", minversion="1.2")
    file = tmp_path / f"a.{suffix}"
    grid_data.Grid(VALUES, origin=[0, -1, 2], delta=[0.5, 1, 0.25]).export(str(file))
    assert_is_the_table(fp.read_grid(file))


def test_numpy_files(tmp_path):
    file = tmp_path / "a.npz"
    np.savez(file, **dict(zip("xyz", AXES, strict=True)), U=VALUES)
    assert_is_the_table(fp.read_grid(file))
    x, y, z = np.meshgrid(*AXES)  # whose first two indices are swapped
    np.savez(file, X=x, Y=y, Z=z, U=x + 2 * y**2 - z / 4, error=0 * x)
    assert_is_the_table(fp.read_grid(file, column="U"))
    with pytest.raises(fp.InputError, match="U, error"):
        fp.read_grid(file)
    np.savez(file, x=np.arange(8), values=np.arange(8) % 3, periodic=["x"])
    assert fp.read_grid(file).periodic == ("x",)


@pytest.mark.parametrize("bins", [4, 5])
def test_a_plumed_grid_is_periodic_where_it_says(tmp_path, bins):
    head = "#! FIELDS phi d file.free der_phi\n#! SET min_phi -pi\n#! SET max_phi pi\n"
    head += "#! SET nbins_phi 6\n#! SET periodic_phi true\n#! SET min_d 0\n#! SET max_d 2\n"
    head += f"#! SET nbins_d {bins}\n#! SET periodic_d false\n"
    phi = np.linspace(-np.pi, np.pi, 6, endpoint=False)
    d = np.linspace(0, 2, 5)
    blocks = [lines(np.c_[phi, 0 * phi + y, np.sin(phi) + y, np.cos(phi)].round(4)) for y in d]
    grid = read(tmp_path, "fes.dat", head + "\n".join(blocks))
    assert grid.periodic == ("x",)
    assert grid.bounds.tolist() == [[-np.pi, 0], [np.pi, 2]]
    assert grid.values == pytest.approx(np.sin(phi)[:, None] + d, abs=1e-4)
    slope = fp.read_grid(tmp_path / "fes.dat", column="der_phi")
    assert slope.values[:, 0] == pytest.approx(np.cos(phi), abs=1e-4)
    assert np.isnan(read(tmp_path, "part.dat", head + "".join(blocks[:4])).values[:, 4]).all()
    with pytest.raises(fp.InputError, match="several grids"):
        read(tmp_path, "twice.dat", 2 * (head + "".join(blocks)))


@pytest.mark.parametrize("row", ["", "1,0,\n", "1,0,inf\n", "1,0,NA\n", "1,0,nan\n"])
def test_gaps_become_nan(tmp_path, row):
    grid = read(tmp_path, "a.csv", f"0,0,1\n0,1,2\n{row}1,1,4\n")
    np.testing.assert_array_equal(grid.values, [[1, 2], [np.nan, 4]])


def test_columns_may_hold_a_vector(tmp_path):
    rows = "0 0 1 5\n0 1 2 6\n1 0 3 7\n1 1 4 8\n"
    assert read(tmp_path, "a.dat", "x y fx fy\n" + rows)([1, 0]) == pytest.approx([3, 7])
    assert read(tmp_path, "a.dat", rows, column=[4, 3])([1, 0]) == pytest.approx([7, 3])


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.dx", DX_HEAD + BODY[:-30], "3 × 4 × 5 values.*cut off"),
        ("a.dx", DX_HEAD.replace("delta 0 1 0", "delta 0.5 1 0") + BODY, "skewed"),
        ("a.cube", CUBE_HEAD + BODY + "1 2", "has 62"),
        ("a.dat", "0 1 0.1\n1 2 0.1\n2 3 0.1", "columns 2, 3.*column="),
        ("a.dat", "0 1\n1 2\n1 3", r"two rows.*\(1\)"),
        ("a.dat", "0 0 1\n0 1 2\n1 0 3\n1 1", "line 4"),
        ("a.dat", "0 1\n1 high\n2 3", "line 2.*'high'"),
        ("a.dat", "#! FIELDS time phi\n#! SET min_phi -pi\n0 1\n1 2", "no grid"),
        ("a.csv", "x,U\nO,1\n1,2\n2,3", "line 2.*'O'"),
        ("a.csv", "0,1\n#REF!,2\n2,3", "line 2.*#REF!"),
        ("a.npz", "PK", "cut off"),
    ],
)
def test_bad_tables_are_refused_by_name(tmp_path, name, text, message):
    with pytest.raises(fp.InputError, match=f"{name}.*{message}"):
        read(tmp_path, name, text)


@pytest.mark.filterwarnings("ignore::fpsusy.AccuracyWarning")
@pytest.mark.parametrize("name", TEXTS)
def test_a_damaged_table_gives_a_grid_or_an_input_error(tmp_path, name):
    rng = np.random.default_rng(1)
    refused = 0
    for _ in range(30):
        data = bytearray(TEXTS[name].encode())
        data[rng.integers(min(len(data), 300))] = rng.choice(list(b"9-.e \n\xff\0x"))
        try:
            assert read(tmp_path, name, bytes(data[: rng.integers(2 * len(data))])).values.size
        except fp.InputError:
            refused += 1
    assert refused
