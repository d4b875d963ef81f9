from formats.vectors import FOLDER
from tests.vectors.files import make_files

for name, text in make_files().items():
    (FOLDER / name).write_text(text)
    print(FOLDER / name)
