"""For a file that cecnn does not read: what it is, and how to convert it."""

from pathlib import Path

SAVE_V7 = "In Octave, load it, and save it again with: save -v7 FILE.mat"
RECIPES = "docs/capture.md"
CSI_LOG = f"a Wi-Fi card's CSI log: {RECIPES} has a recipe with the csiread package"
RAW_TYPES = {
    "complex64": (".fc32", ".cf32", ".cfile", ".32fc", ".c64"),
    "complex128": (".fc64", ".cf64", ".64fc", ".c128"),
    "int16": (".sc16", ".cs16", ".ci16", ".16sc"),
    "int8": (".sc8", ".cs8", ".ci8"),
}
OTHERS = {
    (".pt", ".pth"): "is a torch file. Save the tensor with numpy.save(FILE, tensor.numpy())",
    (".pkl", ".pickle", ".p", ".joblib"): (
        "is a pickle, which could run code. If you trust it, load it in Python, and save the "
        "array with numpy.save"
    ),
    (".zip", ".gz", ".tgz", ".tar", ".bz2", ".xz", ".7z", ".rar"): "is an archive. Unpack it first",
    (".xlsx", ".xls", ".ods"): (
        "is a spreadsheet. Load it with pandas.read_excel or MATLAB's readmatrix, and save the "
        "numbers as a complex array in a .npy or .mat file"
    ),
    (".sigmf-meta", ".sigmf-data", ".sigmf", ".sigmf-collection"): (
        "is a SigMF recording, which holds samples in time. Demodulate it to a grid first: "
        f"{RECIPES} has a recipe with the sigmf package"
    ),
    (".csi", ".pcap", ".pcapng"): f"may be {CSI_LOG}",
    (".json",): (
        "is JSON. Load the data in Python, and save them as a complex array with numpy.save"
    ),
}


def foreign_mat(head: bytes) -> str | None:
    """What Octave and MATLAB can write into a .mat file that is no MAT-file."""
    if head.startswith(b"Octave-1-"):
        return f"is in Octave's binary format. {SAVE_V7}"
    if head.startswith(b"\x1f\x8b"):
        return f"is compressed with gzip, as by Octave's save -zip. {SAVE_V7}"
    if _is_text(head):
        return (
            "is plain text, as from save -ascii, which drops imaginary parts. "
            "Save the variable again with: save -v7 FILE.mat"
        )
    return None


def unknown_extension(path: Path, head: bytes) -> str:
    suffix, source, target = path.suffix.lower(), repr(str(path)), repr(f"{path.stem}.npy")
    for suffixes, advice in OTHERS.items():
        if suffix in suffixes:
            return advice
    for magic, right in ((b"\x93NUMPY", ".npy"), (b"MATLAB", ".mat")):
        if head.startswith(magic):
            return f"is a {right} file under another name. Rename it to end in {right}"
    if head.startswith(b"Octave-1-"):
        return f"is in Octave's binary format. {SAVE_V7}"
    raw = next((dtype for dtype, suffixes in RAW_TYPES.items() if suffix in suffixes), None)
    if not raw and (suffix in (".csv", ".tsv", ".txt") or _is_text(head)):
        delimiter = next((mark for mark in ";," if mark.encode() in head), None)
        return (
            "is a text table, which does not say how it holds complex numbers and axes. Convert "
            f"it: for cells like 1+2j, numpy.save({target}, numpy.loadtxt({source}, complex, "
            f"delimiter={delimiter!r})); for cells like 1+2i, MATLAB's readmatrix and save. "
            f"Or it may be {CSI_LOG}"
        )
    shape = "-1, S, N, 2" if raw and raw.startswith("int") else "-1, S, N"
    subject = "holds raw I/Q samples" if raw else "is in no known format. It may hold raw samples"
    return (
        f"{subject}, without a shape. Convert it with your {'' if raw else 'type, '}sizes and "
        f"order of axes, as in numpy.save({target}, numpy.fromfile({source}, "
        f"{raw or 'complex64'!r}).reshape({shape})). "
        + (f"To demodulate OFDM, see {RECIPES}" if raw else f"Or it may be {CSI_LOG}")
    )


def _is_text(head: bytes) -> bool:
    printable = all(32 <= byte < 127 or byte in b"\t\r\n" for byte in head)
    return printable and not head.startswith(b"MATLAB")
