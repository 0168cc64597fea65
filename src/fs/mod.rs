//! Inodes, directories, extents and allocation, inside a device's blocks.
