//! Translates kernel requests to filesystem calls, and errors to errno.

mod adapter;
mod convert;
mod options;
mod session;
mod unmount;

pub use options::MountOptions;
pub use session::mount;
pub use unmount::unmount;
