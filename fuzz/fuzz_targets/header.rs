#![no_main]

#[path = "../../tests/engine/header.rs"]
mod body;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    body::header(bytes);
});
