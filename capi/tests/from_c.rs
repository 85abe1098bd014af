use std::path::Path;
use std::process::Command;
use std::ptr::{null, null_mut};

use kl1_c::value::{kl1_count, kl1_integer, kl1_list, kl1_part, kl1_vector};
use kl1_c::{Options, Status, kl1_call, kl1_engine_new, kl1_load};

const CRATE: &str = env!("CARGO_MANIFEST_DIR");

#[test]
fn the_header_is_current() {
    let config = cbindgen::Config::from_root_or_default(CRATE);
    let bindings =
        cbindgen::Builder::new().with_config(config).with_src(Path::new(CRATE).join("src/lib.rs"));
    let (mut generated, path) = (Vec::new(), Path::new(CRATE).join("include/kl1.h"));
    bindings.generate().unwrap().write(&mut generated);
    if std::env::var_os("KL1_BLESS").is_some() {
        std::fs::write(&path, &generated).unwrap();
    }
    assert!(std::fs::read(path).unwrap() == generated, "KL1_BLESS=1 renews the header");
}

/// Compiles a C program against the library, and gives what it writes.
fn output_of(source: &str) -> String {
    let (test, folder) = (std::env::current_exe().unwrap(), tempfile::tempdir().unwrap());
    let (libraries, program) = (test.parent().unwrap(), folder.path().join("host"));
    let mut cc = Command::new("cc");
    cc.args(["-Wall", "-Wextra", "-Werror", source, "-Iinclude", "-L"]).arg(libraries);
    cc.args(["-lkl1_c", &format!("-Wl,-rpath,{}", libraries.display()), "-o"]).arg(&program);
    assert!(cc.current_dir(CRATE).status().unwrap().success());
    // Cargo's search path would override the rpath, and may hold an older build of the library.
    let run = Command::new(program).env_remove("LD_LIBRARY_PATH").output().unwrap();
    assert!(run.status.success(), "{run:?}");
    String::from_utf8(run.stdout).unwrap()
}

#[test]
fn the_example_compiles_and_runs() {
    let expected = r#"the reductions have reached their limit
[guard-5,"commit"-6]
error: the foreign predicate has failed
  lengths.kl1:2: c:length(2.5,_1)
4 calls of C
"#;
    assert_eq!(output_of("examples/lengths.c"), expected);
}

#[test]
fn options_may_be_shorter_or_longer() {
    let expected = "the `size` of the options is 0, and must be `sizeof(kl1_options)`
the `size` of the options is 7, and must be `sizeof(kl1_options)`
the `size` of the options is 1000000, and must be `sizeof(kl1_options)`
the options set a field at byte 63, and this library is too old to know it
";
    assert_eq!(output_of("tests/options.c"), expected);
}

#[test]
fn nulls_and_wrong_sizes_are_refused() {
    assert!(kl1_engine_new(Some(&Options::default())).is_none());
    let engine = kl1_engine_new(None);
    // SAFETY: each pointer is null or valid.
    unsafe {
        assert_eq!(kl1_load(None, c"a".as_ptr(), c"p.".as_ptr()), Status::Invalid);
        assert_eq!(kl1_load(engine.as_deref(), null(), null()), Status::Invalid);
        assert_eq!(kl1_load(engine.as_deref(), c"a".as_ptr(), c"p(1).".as_ptr()), Status::Ok);
        let call = |inputs| kl1_call(engine.as_deref(), c"p(+)".as_ptr(), inputs, null_mut());
        assert_eq!(call(kl1_integer(1)), Status::Invalid);
        assert_eq!(call(kl1_vector([null_mut()].as_ptr(), 1)), Status::Invalid);
        assert_eq!(call(kl1_vector([kl1_integer(2)].as_ptr(), 1)), Status::Exception);
        assert_eq!(call(kl1_vector([kl1_integer(1)].as_ptr(), 1)), Status::Ok);
        assert!((0..600).fold(kl1_integer(0), |inner, _| kl1_list(&raw const inner, 1)).is_null());
    }
    assert_eq!((kl1_count(None), kl1_part(None, 0)), (0, null()));
}
