//! The `melfs` command.

fn main() -> std::process::ExitCode {
    melfs::program()
}
