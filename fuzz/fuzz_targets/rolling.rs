#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    melfs::internals::oram::fuzz::rolling(bytes);
});
