//! A timer that rings a fixed time after it was first set, and sleeps while it is not set.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

pub(super) struct Alarm {
    delay: Duration,
    setting: Mutex<Setting>,
    changed: Condvar,
}

#[derive(Clone, Copy, PartialEq)]
enum Setting {
    Off,
    At(Instant),
    Stopped,
}

impl Alarm {
    pub fn new(delay: Duration) -> Self {
        Self {
            delay,
            setting: Mutex::new(Setting::Off),
            changed: Condvar::new(),
        }
    }

    /// Starts the delay, unless it is running.
    pub fn set(&self) {
        let mut setting = self.setting.lock();
        if *setting == Setting::Off {
            *setting = Setting::At(Instant::now() + self.delay);
            self.changed.notify_all();
        }
    }

    /// Returns whether it was set.
    pub fn clear(&self) -> bool {
        let mut setting = self.setting.lock();
        let set = matches!(*setting, Setting::At(_));
        if set {
            *setting = Setting::Off;
        }
        set
    }

    pub fn stop(&self) {
        *self.setting.lock() = Setting::Stopped;
        self.changed.notify_all();
    }

    /// Waits until it rings, which it does until it is cleared. Returns false once it is stopped.
    pub fn wait(&self) -> bool {
        let mut setting = self.setting.lock();
        loop {
            match *setting {
                Setting::Stopped => return false,
                Setting::At(time) if time <= Instant::now() => return true,
                Setting::At(time) => drop(self.changed.wait_until(&mut setting, time)),
                Setting::Off => self.changed.wait(&mut setting),
            }
        }
    }
}
