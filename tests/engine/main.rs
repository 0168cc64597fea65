//! The volume's engine: what it keeps through failures, and what it shows its store.

#[path = "../support/model.rs"]
mod model;
#[path = "../support/mod.rs"]
mod support;

/// Makes a test for each layout from each function, which takes the layout.
macro_rules! on_both_layouts {
    ($($name:ident),* $(,)?) => {
        mod tiered {
            $(#[test] fn $name() { super::$name(melfs::LayoutKind::Tiered) })*
        }
        mod rolling {
            $(#[test] fn $name() { super::$name(melfs::LayoutKind::Rolling) })*
        }
    };
}

mod header;
mod ledger;
mod outline;
mod rig;
mod root;
mod rules;
mod spy;

mod audit;
mod crashes;
mod damage;
mod device;
mod history;
mod library;
mod mount;
mod pace;
mod parity;
mod parsers;
mod paths;
mod reads;
mod recovery;
mod room;
mod stored_fields;
mod traces;
