"""Other ways to write the model `modflow/tank`, and slips in it.

`random` is a `random.Random`. benchmarks/reader_against_mf6.py gives the same files to mf6.
"""

import os
import re
import warnings

import numpy as np

import mtpt

NUMBER = re.compile(r"(?<![\w.*/-])-?\d+\.\d+(?![\w.*])")
COMMENTS = "# it's a note", "! 20 °C", "// SORPTION LANGMUIR", "\t#END OPTIONS", '# "open', ""


def inputs(folder):
    """The files that a transport model is read from."""
    own = [path for path in folder.glob("solute.*") if path.suffix not in (".ims", ".ucn", ".lst")]
    return sorted([*own, folder / "mfsim.nam", folder / "sim.tdis"])


def is_values(lines, k):
    """Whether line k is within an INTERNAL array."""
    while k and re.match(r"\s*([-+\d.]|$)", lines[k]):
        k -= 1
        if "INTERNAL" in lines[k].upper():
            return True
    return False


def comment(lines, k, random, folder):
    if not is_values(lines, k):
        lines.insert(k, random.choice(COMMENTS))


def remark(lines, k, random, folder):
    """Words after those that a line needs."""
    if re.match(r"(?i)\s*(BEGIN (OPT|GRID|DIM|PERIOD)|END|CONSTANT|MAXBOUND|N(LAY|PER))", lines[k]):
        lines[k] += random.choice(["  # the plant's wells", " ! Porosität", " anything"])


def outside(lines, k, random, folder):
    if lines[k].upper().startswith("BEGIN"):
        lines.insert(k, "the plant's own note")


def case(lines, k, random, folder):
    if not re.search(r"\w\.[A-Za-z]{2}|OPEN/", lines[k], re.I):
        lines[k] = random.choice([str.lower, str.upper, str.title])(lines[k])


def separators(lines, k, random, folder):
    if not re.search(r"['\",]", lines[k]):
        lines[k] = random.choice(["\t", ",", " , ", "   "]).join(lines[k].split())


def numbers(lines, k, random, folder):
    form = random.choice(["{:.6E}", "{:+.6e}", "{:.8f}"])
    letter = random.choice("EDd")
    lines[k] = NUMBER.sub(lambda m: form.format(float(m[0])).replace("E", letter), lines[k])


def repeats(lines, k, random, folder):
    if is_values(lines, k):
        found = r"(?<!\S)([-\d.]+)(?: \1(?!\S))+"
        lines[k] = re.sub(found, lambda m: f"{len(m[0].split())}*{m[1]}", lines[k])


def wrapped(lines, k, random, folder):
    if is_values(lines, k) and len(words := lines[k].replace(",", " ").split()) > 1:
        cut = random.randrange(1, len(words))
        lines[k : k + 1] = " ".join(words[:cut]), "", " ".join(words[cut:])


def factor(lines, k, random, folder):
    if lines[k].strip().upper() == "INTERNAL":
        lines[k] += random.choice([" FACTOR 0", " FACTOR 1.0 IPRN 0", " factor 0.0D0"])


def _new_file(random, folder):
    name = f"{random.choice(['', 'sub/'])}{random.choice(['a', 'Strömung', 'it’s', 'no#1', 'b c'])}"
    path = folder / f"{name}{random.randrange(10**6)}.txt"
    path.parent.mkdir(exist_ok=True)
    name = path.relative_to(folder).as_posix()
    return path, f"'{name}'" if " " in name else random.choice([name, f'"{name}"'])


def external_array(lines, k, random, folder):
    if (found := re.match(r"\s*CONSTANT (\S+)$", lines[k])) and "LAYERED" not in lines[k - 1]:
        sizes = {"DELR": 10, "DELC": 6, "TOP": 0}
        if (size := sizes.get(lines[k - 1].strip(), 60)) and re.match(
            r"\s*[A-Z_1]+$", lines[k - 1]
        ):
            path, name = _new_file(random, folder)
            lines[k] = f"OPEN/CLOSE {name}"
            if random.random() < 0.5 or not NUMBER.fullmatch(found[1]):
                path.write_text(f"{size}*{found[1]}\n")
            else:
                header = np.array([1, 1, 0, 0, 0, 0, 0, 0, 0, 0, size, 1, 1], "<i4").tobytes()
                path.write_bytes(header + np.full(size, float(found[1])).tobytes())
                lines[k] += " (BINARY)"


def external_block(lines, k, random, folder):
    """MODFLOW does not take it in the files of observations and of time series."""
    kinds = "OPTIONS|DIMENSIONS|PERIOD|PERIODDATA|PACKAGES|SOURCES|MODELS|FILEINPUT"
    if re.match(rf"BEGIN ({kinds})\b", lines[k]):
        last = next(n for n in range(k, len(lines)) if re.match(r"(?i)\s*END", lines[n]))
        if not any("OPEN/CLOSE" in line for line in lines[k:last]):
            path, name = _new_file(random, folder)
            path.write_text("".join(f"{line}\n" for line in lines[k + 1 : last]), "utf-8")
            lines[k + 1 : last] = [f"OPEN/CLOSE {name}"]


def moved(lines, k, random, folder):
    found = re.search(r"(?<= )solute\.(dis|ic|dsp|mst|cnc|src|ssm|oc|ts|spc|adv)\b", lines[k])
    if found:
        path, name = _new_file(random, folder)
        path.write_bytes((folder / found[0]).read_bytes())
        lines[k] = lines[k].replace(found[0], name)


def boundary_name(lines, k, random, folder):
    lines[k] = re.sub("west|drum", random.choice(["'tank #1'", "o'clock", "no#2", "Süd"]), lines[k])


REWRITINGS = (
    *(comment, remark, outside, case, separators, numbers, repeats, wrapped, factor),
    *(external_array, external_block, moved, boundary_name),
)


def _backdate_input(folder):
    """TDIS is the flow's input too, and must not be newer than its output."""
    for path in folder.rglob("*"):
        if path.suffix not in (".cbc", ".hds", ".grb"):
            os.utime(path, (0, 0))


def rewrite(folder, random):
    """Several changes that leave the model as it is."""
    for path in random.sample(inputs(folder), 5):
        lines = path.read_text("utf-8").splitlines()
        for _ in range(25):
            k = random.randrange(len(lines))
            if lines[k] not in COMMENTS and "own note" not in lines[k]:
                random.choice(REWRITINGS)(lines, k, random, folder)
        text = random.choice(["\n", "\r\n"]).join([*lines, ""])
        is_latin = random.random() < 0.3 and not re.search("Strömung|’", text)
        path.write_bytes(text.encode("latin-1" if is_latin else "utf-8"))
    _backdate_input(folder)


def mutate(folder, random):
    """One slip, which may or may not leave a valid model. Returns its file, and what it is."""
    path = random.choice(inputs(folder))
    lines = (text := path.read_text("utf-8")).splitlines()
    k = random.choice([k for k, line in enumerate(lines) if line.strip()])
    words = lines[k].split()
    n, kind = random.randrange(len(words)), random.randrange(8)
    word, at = words[n], random.randrange(len(words[n]))
    others = [
        word[:at] + word[at + 1 :],
        word[:at] + random.choice("OX-.") + word[at + 1 :],
        "",
        random.choice(["0", "-1", "99", "1.5", "nonsense"]),
    ]
    if kind < 4:
        lines[k] = " ".join([*words[:n], others[kind], *words[n + 1 :]])
    elif kind < 7:
        lines[k : k + 1] = [[], [lines[k]] * 2, ["# a note", lines[k]]][kind - 4]
    cut = text[: random.randrange(len(text))]
    path.write_text(cut if kind == 7 else "\n".join([*lines, ""]), "utf-8")
    what = (
        f"cut after {cut[-20:]!r}"
        if kind == 7
        else f"{' '.join(words)!r} -> {others[kind]!r} for word {n}"
        if kind < 4
        else f"{('without', 'twice', 'a note before')[kind - 4]} {' '.join(words)!r}"
    )
    _backdate_input(folder)
    return path, what


def as_read(folder):
    """All numbers of the model that bear on its plume."""
    with warnings.catch_warnings(action="ignore"):
        site = mtpt.read_gwt(folder)._site
    (species,) = site.species
    parts = [site.simulation.ends, species.initial, species.porosity, species.dispersion[:, :3]]
    parts += [np.array(values, float) for values in species.reactions[1:]]
    for schedule in site.schedules:
        for time in np.linspace(0.5, site.simulation.ends[-1] - 0.5, 9):
            rows = schedule.listed(time)
            parts += [rows.cells, rows.at(time)]
    parts += [period.inlets.solute[:, 0] for period in site.flow.domain.periods]
    return np.concatenate([np.ravel(part) for part in parts]).round(9).tobytes()
