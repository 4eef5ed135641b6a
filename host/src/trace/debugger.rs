//! Tells a native debugger which instance it has stopped in.
//!
//! Replicas share their code, so the stack cannot tell. A thread takes the name of the member that it runs, which
//! GDB and LLDB both print at a stop, and which needs no debug info in envhost itself.

/// Only Linux has it. Elsewhere threads keep their names.
const THREAD_NAME: &str = "/proc/thread-self/comm";
const LONGEST_NAME: usize = 15;

/// Marks a member whose code must run only under its [`ThreadName`].
pub(crate) struct Debugged;

/// Gives the thread its earlier name back when it is dropped.
pub(crate) struct ThreadName(Option<Vec<u8>>);

impl ThreadName {
    pub fn set(member: &str) -> ThreadName {
        let earlier = std::fs::read(THREAD_NAME).ok();
        ThreadName(earlier.filter(|_| std::fs::write(THREAD_NAME, shortened(member)).is_ok()))
    }
}

impl Drop for ThreadName {
    fn drop(&mut self) {
        if let Some(earlier) = &self.0 {
            drop(std::fs::write(THREAD_NAME, earlier.trim_ascii_end()));
        }
    }
}

/// Keeps both ends, because replicas differ in the last.
fn shortened(name: &str) -> String {
    const END: usize = LONGEST_NAME / 2;
    match name.len() <= LONGEST_NAME {
        true => name.to_owned(),
        false => {
            format!("{}~{}", &name[..name.floor_char_boundary(END)], &name[name.ceil_char_boundary(name.len() - END)..])
        }
    }
}
