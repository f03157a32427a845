import csv
import io

import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep._tables import read_assets, read_correlation, read_text

BOOK = "name,weight,spot,volatility,dividend\nNestlé,0.5,1234.5,0.3,0.011\nB,-1,80,0.25,0\n"
ASSETS = {
    "names": ["Nestlé", "B"],
    "weights": [0.5, -1],
    "spot": [1234.5, 80],
    "volatility": [0.3, 0.25],
    "dividend": [0.011, 0],
}
MATRIX = [[1, 0.5, -0.25], [0.5, 1, 0.125], [-0.25, 0.125, 1]]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "book.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
def test_encodings_and_line_ends(saved, encoding, newline):
    assert read_text(saved(BOOK.replace("\n", newline).encode(encoding))) == BOOK


def test_a_code_page_is_read_with_a_warning(saved, caplog):
    caplog.set_level("WARNING")
    assert read_assets(saved(BOOK.encode("cp1252"))) == ASSETS
    assert "line 2: not UTF-8" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        BOOK,
        "Name;Weight;Spot;Volatility;Dividend\nNestlé;0,5;1.234,5;30 %;1,1%\nB;\u22121;80;25%;0",
        "sep=;\nname;weight;spot;vol (%);dividend [%]\nNestlé;0.5;1'234.5;30;1.1\nB;-1;80;25;0",
        'Book, May\n\n,name,weight,spot,vol,div\n,Nestlé,50%,"$1,234.50",.3,1.1E-2\n,,,\n,B,(1),80,.25,0,,',
        "weight\tdesk\tname\tdividend\tspot\tvolatility\n0,5\tx\tNestlé\t0,011\t1\xa0234,5\t0,3\n-1\t\tB\t0\t80\t,25",
        "# from the desk\n" + BOOK.replace(",", " , ") + "\nSource: the desk\n",
        BOOK.replace(",", "   "),
    ],
)
def test_assets_as_spreadsheets_save_them(saved, text):
    assert read_assets(saved(text)) == ASSETS


def test_names_stay_text(saved):
    assert read_assets(saved('name,weight\n007,1\nNA,2\n"=1+1, <b>",1.234\n#4,1')) == {
        "names": ["007", "NA", "=1+1, <b>", "#4"],
        "weights": [1, 2, 1.234, 1],
    }


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (b"PK\x03\x04abc", "is a workbook"),
        ("name,weight\n", "no assets"),
        ("name,spot\nA,1", "no column 'weight'"),
        ("name,weight,volatilty\nA,1,0.2", "line 1: .*did you mean 'volatility'"),
        ("name,weight,Weight\nA,1,2", "two columns"),
        ("name,weight,dividend (bp)\nA,1,0.5", "unit"),
        ("name;weight;spot\nA;1;1.234", "line 2: .*may be 1.234 or 1234"),
        ('name,weight,spot\nA,1,"1,234"', "line 2: .*may be 1.234 or 1234"),
        ("name,weight\nA,0,5", "line 2: '5' stands under no heading"),
        ("name,weight,volatility\nA,1,30", "line 2: .*write 30% or 0.3"),
        ("name,weight,volatility %\nA,1,0.3", "looks like a fraction"),
        ("name,weight,spot\nA,1,5\n\nB,1,#N/A", "line 4: the spot '#N/A' is not a number"),
        ("name,weight\nA,nan", "not a number"),
        ("name,weight,dividend\nA,1,", "line 2: the dividend is empty"),
        ("name,weight\nA,1\nA,2", "line 3: 'A' is also on line 2"),
        ("name,weight\nA,1\nB,2\nTotal,3", "line 4: .*totals"),
    ],
)
def test_bad_assets_name_the_cause(saved, content, message):
    with pytest.raises(ValueError, match=f"book.csv.*{message}"):
        read_assets(saved(content))


@pytest.mark.parametrize(
    "text",
    [
        "1,0.5,-0.25\n0.5,1,0.125\n-0.25,0.125,1",
        "1 0.5 -0.25\n0.5  1 0.125\n-0.25 0.125 1",
        "1\n0,5;1\n-0,25;0,125;1,000",
        "1,.5,-.25\n,1,.125\n,,1",
        "1,.5,-.25\n1,.125\n1",
        "100,50,-25\n50,100,12.5\n-25,12.5,100",
        "Correlations, daily\n\n;C;A;B\nC;100%\nA;-25%;100%\n\nB;12,5%;50%;100%\n",
        "asset,A,B,C\nc,-.25,.125,1\na,1,.5,-.25\nb,.5,1,.125",
        "B,A,C\n1,.5,.125\n.5,1,-.25\n.125,-.25,1",
        "B,A,C\nas of,May\n1,.5,.125\n.5,1,-.25\n.125,-.25,1",
        "B,1\nA,.5,1\nC,.125,-.25,1",
        ",A,B,C\nA\nB,.5\nC,-.25,.125",
        ",0,1,2\n0,1,.5,-.25\n1,.5,1,.125\n2,-.25,.125,1",
        ",A,X,B,C\nA,1\nX,0,1\nB,.5,0,1\nC,-.25,0,.125,1",
    ],
)
def test_matrices_as_spreadsheets_save_them(saved, text):
    assert read_correlation(saved(text), ["A", "B", "C"]) == MATRIX


def test_labels_that_are_numbers(saved):
    path = saved(",7203,1,100\n7203,1\n1,.125,1\n100,-.25,.5,1")
    assert read_correlation(path, ["100", "1", "7203"]) == MATRIX


@pytest.mark.parametrize(
    ("text", "names", "message"),
    [
        ("a,b\nc,d", None, "holds no correlations"),
        ("1,.5\n.4,1", None, "line 2: .*'.4' here and '.5' on line 1"),
        ("1,50\n50,1", None, "line 1: '50' is not a correlation"),
        (".04,.01\n.01,.09", None, "line 1: .*diagonal"),
        ("1,.5,.2\n.5,1,.3", None, "not square"),
        ("1\n.5,1\n,.2,1", None, "no correlation of asset 1 and asset 3"),
        ("1,x\n.5,1", None, "line 1: 'x' is not a number"),
        ("1,.5\n.5,1", ["A", "B", "C"], "2 rows for 3 assets"),
        (",A,X\nA,1,.5\nX,.5,1", ["A", "B"], "'B' is not among its labels"),
        (",A,A\nA,1,.5\nA,.5,1", None, "'A' appears 2 times"),
        (",A,B\nB,.5,1\nA,1,.5", None, "different orders"),
    ],
)
def test_bad_matrices_name_the_cause(saved, text, names, message):
    with pytest.raises(ValueError, match=f"book.csv.*{message}"):
        read_correlation(saved(text), names)


@given(st.data(), st.integers(1, 5), st.sampled_from(",;\t"), st.sampled_from(["all", "lower", "upper"]))
def test_any_order_and_triangle_gives_the_matrix(tmp_path_factory, data, size, separator, part):
    matrix = [[1.0] * size for _ in range(size)]
    for i in range(size):
        for j in range(i):
            matrix[i][j] = matrix[j][i] = data.draw(st.floats(-1, 1))
    names = [f"asset {i}" for i in range(size)]
    order = data.draw(st.permutations(range(size)))
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator)
    writer.writerow(["", *(names[i] for i in order)])
    for a, i in enumerate(order):
        kept = {"all": range(size), "lower": range(a + 1), "upper": range(a, size)}[part]
        cells = [repr(matrix[i][j]) if b in kept else "" for b, j in enumerate(order)]
        writer.writerow([names[i], *(cell.replace(".", ",") if separator == ";" else cell for cell in cells)])
    path = tmp_path_factory.mktemp("matrix") / "correlation.csv"
    path.write_text(text.getvalue())
    assert read_correlation(path, names) == matrix
