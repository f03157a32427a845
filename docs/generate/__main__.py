from docs.generate import DOCS, current

for path in DOCS.rglob("*.md"):
    if (page := current(path.read_text())) != path.read_text():
        path.write_text(page)
        print(f"Rewrote {path.relative_to(DOCS.parent)}")
