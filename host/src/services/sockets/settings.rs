//! Changes to a socket's options, which are clamped alike on every network.

use std::time::Duration;

use crate::net::{Error, Tuning};

#[derive(Clone, Copy)]
pub(crate) enum Setting {
    Backlog(u64),
    KeepAlive(bool),
    KeepAliveIdleNanoseconds(u64),
    KeepAliveIntervalNanoseconds(u64),
    KeepAliveCount(u32),
    HopLimit(u8),
    ReceiveBuffer(u64),
    SendBuffer(u64),
}

impl Setting {
    /// The bounds are Linux's.
    pub fn apply(self, tuning: &mut Tuning) -> Result<(), Error> {
        let seconds = |nanoseconds: u64| clamp(nanoseconds.div_ceil(1_000_000_000), 1, 32_767).map(Duration::from_secs);
        let buffer = |size: u64| clamp(size, 4096, Tuning::LARGEST_BUFFER as u64).map(|size| size as usize);
        match self {
            Setting::Backlog(length) => tuning.backlog = clamp(length, 1, 4096)? as usize,
            Setting::KeepAlive(is_on) => tuning.keep_alive = is_on,
            Setting::KeepAliveIdleNanoseconds(time) => tuning.keep_alive_idle = seconds(time)?,
            Setting::KeepAliveIntervalNanoseconds(time) => tuning.keep_alive_interval = seconds(time)?,
            Setting::KeepAliveCount(count) => tuning.keep_alive_count = clamp(count.into(), 1, 127)? as u32,
            Setting::HopLimit(hops) => tuning.hop_limit = clamp(hops.into(), 1, 255)? as u8,
            Setting::ReceiveBuffer(size) => tuning.receive_buffer = buffer(size)?,
            Setting::SendBuffer(size) => tuning.send_buffer = buffer(size)?,
        }
        Ok(())
    }
}

fn clamp(value: u64, least: u64, most: u64) -> Result<u64, Error> {
    if value == 0 { Err(Error::InvalidArgument) } else { Ok(value.clamp(least, most)) }
}

/// Defines a getter and a setter for each option, in an `impl` of a bindings trait.
///
/// `$socket` is the resource's type, which has `tuning` and `set`.
macro_rules! option_methods {
    (@read KeepAlive of $tuning:ident) => { $tuning.keep_alive };
    (@read KeepAliveIdleNanoseconds of $tuning:ident) => { $tuning.keep_alive_idle.as_nanos() as u64 };
    (@read KeepAliveIntervalNanoseconds of $tuning:ident) => { $tuning.keep_alive_interval.as_nanos() as u64 };
    (@read KeepAliveCount of $tuning:ident) => { $tuning.keep_alive_count };
    (@read HopLimit of $tuning:ident) => { $tuning.hop_limit };
    (@read ReceiveBuffer of $tuning:ident) => { $tuning.receive_buffer as u64 };
    (@read SendBuffer of $tuning:ident) => { $tuning.send_buffer as u64 };
    ($socket:ty; $($get:ident / $set:ident: $value:ty = $setting:ident;)*) => {$(
        fn $get(&mut self, socket: wasmtime::component::Resource<$socket>) -> Answer<$value> {
            let tuning = self.table.get(&socket)?.tuning();
            Ok(option_methods!(@read $setting of tuning))
        }

        fn $set(&mut self, socket: wasmtime::component::Resource<$socket>, value: $value) -> Answer<()> {
            Ok(self.table.get(&socket)?.set(crate::services::sockets::settings::Setting::$setting(value))?)
        }
    )*};
}

pub(super) use option_methods;
