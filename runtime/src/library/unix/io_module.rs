//! How the module `io` opens files. `How` is the message of `unix:unix` that would open one so.

use std::io;

use super::Request;
use crate::goals::FaultKind;
use crate::library::call::{Builtin, Call, Done, Stop, builtin};
use crate::library::stream::{Interface, with_io};
use crate::term::{Owned, Term};

/// The arguments are those of [`open`], and the number of the job that is opening the file.
static OPEN: Builtin = builtin("io", "open", "????", |call, arguments| {
    let [path, stream, how, job] = arguments else { unreachable!("it has four modes") };
    let opened = open_file(call, path.share(), how.share(), job)?;
    let opened = opened.map_err(|cause| Stop::error(FaultKind::System, cause))?;
    call.unify(stream.share(), opened);
    Ok(())
})
.showing(2);

/// Likewise for [`try_open`].
static TRY_OPEN: Builtin = builtin("io", "try_open", "??????", |call, arguments| {
    let [path, result, how, stream, port, job] = arguments else {
        unreachable!("it has six modes")
    };
    match open_file(call, path.share(), how.share(), job)? {
        Ok(opened) => {
            let normal = call.compound("normal", [stream.share()]);
            call.unify(port.share(), opened);
            call.unify(result.share(), normal);
        }
        Err(cause) => {
            call.unify(stream.share(), Term::NIL);
            call.answer_refusal(result.share(), call.atom_named("abnormal"), |_| cause);
        }
    }
    Ok(())
})
.showing(2);

/// `open(Path, Stream, How)`. It is an error if the file cannot be opened.
pub(super) fn open<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    start(call, &OPEN, arguments)
}

/// `try_open(Path, Result, How, Stream, Port)`. `Result` is `normal(Stream)` and the file's stream
/// is `Port`, or else it is `abnormal` and `Stream` is `[]`.
pub(super) fn try_open<'c>(call: &mut Call<'c>, arguments: &mut [Owned<'c>]) -> Done {
    start(call, &TRY_OPEN, arguments)
}

/// The job's number is in a goal that no program can name, so that it can be trusted.
fn start<'c>(call: &mut Call<'c>, native: &'static Builtin, arguments: &[Owned<'c>]) -> Done {
    call.start(native, arguments.iter().map(Owned::share).chain([Term::NIL]).collect::<Vec<_>>());
    Ok(())
}

/// The stream of a file, or else the cause in words.
fn open_file<'c>(
    call: &mut Call<'c>,
    path: Term<'c>,
    how: Term<'c>,
    job: &mut Owned<'c>,
) -> Done<Result<Owned<'c>, String>> {
    let (name, how) = (call.bytes_of(path)?, call.atom_of(how)?);
    let how = call.program().atoms.name(how);
    let opened = with_io(call, |io| Request { io, interface: Interface::Io, job }.open(how, path))?;
    Ok(opened.map_err(|error: io::Error| {
        let purpose = if how == b"read_open" { "reading" } else { "writing" };
        format!("cannot open {} for {purpose}: {error}", String::from_utf8_lossy(&name))
    }))
}
