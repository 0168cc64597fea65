//! Translates kernel requests to filesystem calls, and errors to errno.
