"""The ``bibliography`` directive: every entry of a BibTeX file, by author and year."""

from docutils import nodes
from pybtex.database import Entry, Person, parse_file
from pybtex.richtext import Text
from sphinx.util.docutils import SphinxDirective


def plain(latex: str) -> str:
    return Text.from_latex(latex).render_as("text")


def name(person: Person) -> str:
    surname = plain(" ".join(person.prelast_names + person.last_names))
    initials = " ".join(f"{plain(given)[0]}." for given in person.first_names + person.middle_names)
    return f"{surname}, {initials}" if initials else surname


def authors(entry: Entry) -> str:
    *first, last = (name(person) for person in entry.persons["author"])
    if not first:
        return last
    return ", ".join(first) + (" et al." if last == "others" else f" and {last}")


def citation(entry: Entry) -> nodes.paragraph:
    field = entry.fields.get
    paragraph = nodes.paragraph(classes=["bibliography-entry"])
    paragraph += nodes.Text(f"{authors(entry)} ({entry.fields['year']}). ")
    title = [
        nodes.math(piece, piece) if i % 2 else nodes.Text(plain(piece))
        for i, piece in enumerate(entry.fields["title"].split("$"))
    ]
    if field("journal"):
        paragraph += [*title, nodes.Text(". "), nodes.emphasis(text=plain(field("journal")))]
        separator, details = " ", ["volume", "pages"]
    else:
        paragraph += nodes.emphasis("", "", *title)
        separator, details = ". ", ["booktitle", "publisher", "address"]
    where = ", ".join(plain(field(key)) for key in details if field(key))
    paragraph += nodes.Text(f"{separator}{where}." if where else ".")
    for key, prefix, site in [("doi", "doi", "doi.org"), ("eprint", "arXiv", "arxiv.org/abs")]:
        if field(key):
            url = f"https://{site}/{field(key)}"
            paragraph += [
                nodes.Text(" "),
                nodes.reference("", f"{prefix}:{field(key)}", refuri=url),
            ]
    return paragraph


class Bibliography(SphinxDirective):
    """Takes the file's path. Each entry's key becomes its anchor."""

    required_arguments = 1

    def run(self) -> list[nodes.Node]:
        relative, path = self.env.relfn2path(self.arguments[0])
        self.env.note_dependency(relative)
        paragraphs = []
        for key, entry in parse_file(path, encoding="utf-8").entries.items():
            paragraph = citation(entry)
            paragraph["ids"], paragraph["names"] = [key], [key]
            self.state.document.note_explicit_target(paragraph)
            paragraphs.append(paragraph)
        return sorted(paragraphs, key=lambda paragraph: paragraph.astext().casefold())
