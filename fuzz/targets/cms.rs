#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| meterpost_fuzz::watched(meterpost_fuzz::cms, input));
