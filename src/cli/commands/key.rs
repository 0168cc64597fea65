//! `melfs key add`, `list` and `remove`.

use std::fmt::{self, Display, Formatter};

use serde::Serialize;

use crate::cli::args::{KeyAdd, KeyCommand, KeyList, KeyRemove};
use crate::cli::failure::Outcome;
use crate::cli::location::Location;
use crate::cli::units::bytes;
use crate::cli::{output, secrets};
use crate::keys::{KeyListing, KeyName};

pub fn run(command: &KeyCommand) -> Outcome {
    match command {
        KeyCommand::Add(args) => add(args),
        KeyCommand::List(args) => list(args),
        KeyCommand::Remove(args) => remove(args),
    }
}

fn add(args: &KeyAdd) -> Outcome {
    let (store, keyring) = Location::new(&args.store)?.unlock(&args.credential)?;
    let keys = keyring.list()?;
    let name = args.name.clone().unwrap_or_else(|| free_name(&keys));
    let change = keyring.adding(&name)?;
    let password = secrets::new_password(args.new_password_file.as_deref())?;
    change.apply(&*store, &password, args.hash_memory)?;
    output::print_bytes(format!("The key {name} is added.\n").as_bytes())
}

fn free_name(keys: &[KeyListing]) -> KeyName {
    let mut names = (2..u8::MAX).filter_map(|number| format!("key-{number}").parse().ok());
    let free = names.find(|name| keys.iter().all(|key| key.name != *name));
    free.expect("there are more names than keys")
}

fn list(args: &KeyList) -> Outcome {
    let (_, keyring) = Location::new(&args.store)?.unlock(&args.credential)?;
    let keys = keyring.list()?.into_iter().map(|key| ShownKey {
        name: key.name.to_string(),
        hash_memory: key.cost.memory(),
        in_use: key.is_in_use,
    });
    let keys = keys.collect();
    output::print(&ShownKeys { keys }, args.json)
}

fn remove(args: &KeyRemove) -> Outcome {
    let (store, keyring) = Location::new(&args.store)?.unlock(&args.credential)?;
    keyring.remove(&*store, &args.name)?;
    let text = format!(
        "The key {} is removed.\nIts password still opens this volume with a kept copy of the old \
         key header, until you run `melfs rekey`.\n",
        args.name
    );
    output::print_bytes(text.as_bytes())
}

#[derive(Serialize)]
struct ShownKeys {
    keys: Vec<ShownKey>,
}

#[derive(Serialize)]
struct ShownKey {
    name: String,
    hash_memory: u64,
    in_use: bool,
}

impl Display for ShownKeys {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let memories: Vec<_> = self.keys.iter().map(|key| bytes(key.hash_memory)).collect();
        let rows = self.keys.iter().zip(&memories);
        let rows =
            rows.map(|(key, memory)| [&*key.name, memory, if key.in_use { "in use" } else { "" }]);
        output::write_table(f, std::iter::once(["NAME", "HASH MEMORY", ""]).chain(rows))
    }
}
