"""Usage: thrash.py HELD FILE READ

Holds HELD megabytes, and reads READ megabytes of the file at random, for ever. If they do not fit, it stalls.
"""
import mmap
import random
import sys

held = b"x" * (int(sys.argv[1]) << 20)
with open(sys.argv[2], "rb") as file:
    pages = mmap.mmap(file.fileno(), int(sys.argv[3]) << 20, prot=mmap.PROT_READ)
    while True:
        pages[random.randrange(len(pages))]
