import io
import tarfile
import zipfile

from tests.support import PREFIXES


def turtle(text):
    return (PREFIXES + text).encode() if isinstance(text, str) else text


def version(number, header=""):
    """Versions share all but one of their statements."""
    return f":a :p 1, 2, 3, 4, 5, 6 . :b :p 1, 2 ; :version {number} . {header}"


def zipped(files, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, text in files.items():
            archive.writestr(zipfile.ZipInfo(name), turtle(text), method)
    return packed.getvalue()


def tarred(files, form=tarfile.PAX_FORMAT):
    """A `TarInfo` stands for itself."""
    with tarfile.open(fileobj=(packed := io.BytesIO()), mode="w", format=form) as archive:
        for name, text in files.items():
            if isinstance(text, tarfile.TarInfo):
                text.name = name
                archive.addfile(text)
                continue
            member = tarfile.TarInfo(name)
            member.size = len(data := turtle(text))
            archive.addfile(member, io.BytesIO(data))
    return packed.getvalue()


def special(kind=tarfile.REGTYPE, **fields):
    member = tarfile.TarInfo()
    member.type = kind
    for name, value in fields.items():
        setattr(member, name, value)
    return member
