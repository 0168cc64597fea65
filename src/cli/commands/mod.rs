//! One module for each command.

mod alternatives;
pub mod audit;
pub mod fsck;
pub mod init;
pub mod key;
pub mod list;
pub mod manual;
pub mod mount;
pub mod passwd;
pub mod plan;
pub mod rekey;
pub mod resize;
pub mod status;
pub mod unmount;
