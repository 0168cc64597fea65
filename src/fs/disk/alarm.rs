//! A timer that rings a fixed time after it was first set, and sleeps while it is not set.

use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};

pub struct Alarm {
    delay: Duration,
    setting: Mutex<AlarmSetting>,
    changed: Condvar,
}

#[derive(Clone, Copy, PartialEq)]
enum AlarmSetting {
    Off,
    At(Instant),
    Stopped,
}

impl Alarm {
    pub fn new(delay: Duration) -> Self {
        Self {
            delay,
            setting: Mutex::new(AlarmSetting::Off),
            changed: Condvar::new(),
        }
    }

    /// Starts the delay, unless it is running.
    pub fn set(&self) {
        let mut setting = self.setting.lock();
        if *setting == AlarmSetting::Off {
            *setting = AlarmSetting::At(Instant::now() + self.delay);
            self.changed.notify_all();
        }
    }

    /// Returns whether it was set.
    pub fn clear(&self) -> bool {
        let mut setting = self.setting.lock();
        let set = matches!(*setting, AlarmSetting::At(_));
        if set {
            *setting = AlarmSetting::Off;
        }
        set
    }

    pub fn stop(&self) {
        *self.setting.lock() = AlarmSetting::Stopped;
        self.changed.notify_all();
    }

    /// Waits until it rings, which it does until it is cleared. Returns false once it is stopped.
    pub fn wait(&self) -> bool {
        let mut setting = self.setting.lock();
        loop {
            match *setting {
                AlarmSetting::Stopped => return false,
                AlarmSetting::At(time) if time <= Instant::now() => return true,
                AlarmSetting::At(time) => drop(self.changed.wait_until(&mut setting, time)),
                AlarmSetting::Off => self.changed.wait(&mut setting),
            }
        }
    }
}
