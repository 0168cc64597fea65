#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| _ = melfs::internals::oram::fuzz::log(bytes));
