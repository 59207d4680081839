from tailpipe.cli import console

console()
