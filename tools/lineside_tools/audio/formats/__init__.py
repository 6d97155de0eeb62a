"""Finds where the audio in a file really starts and ends. libsndfile then decodes it.

libsndfile stops at the length that the first header states. That length is wrong if the recorder was
killed, if it overflowed, or if recordings were joined. So `split` cuts a file into parts, and gives each
a header that lets libsndfile read all of it.
"""
