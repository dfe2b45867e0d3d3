//! The one door that every protocol check goes through, so that `make mutants` can turn each off in turn.

/// Whether a check passes.
#[cfg(not(all(feature = "test-switches", debug_assertions)))]
#[inline(always)]
pub(crate) fn holds(condition: bool) -> bool {
    condition
}

/// `SNC_CHECK_OFF=FILE:LINE` makes that check pass. `SNC_CHECK_LOG` names a file for each test that a check refuses.
#[cfg(all(feature = "test-switches", debug_assertions))]
#[track_caller]
pub(crate) fn holds(condition: bool) -> bool {
    use std::io::Write;
    if condition {
        return true;
    }
    let caller = core::panic::Location::caller();
    let place = format!("{}:{}", caller.file(), caller.line());
    if let Some(mut log) =
        std::env::var_os("SNC_CHECK_LOG").and_then(|path| std::fs::File::options().append(true).open(path).ok())
    {
        _ = log.write_all(format!("{place} {}\n", std::thread::current().name().unwrap_or_default()).as_bytes());
    }
    std::env::var("SNC_CHECK_OFF") == Ok(place)
}
