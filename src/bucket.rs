//! A token bucket that fills with time.

#[derive(Debug)]
pub(crate) struct Bucket {
    /// In thousandths.
    level: u64,
    capacity: u64,
    per_second: u64,
    filled_at: u64,
}

impl Bucket {
    const TOKEN: u64 = 1000;

    pub fn new(capacity: u64, per_second: u64) -> Self {
        Self { level: capacity * Self::TOKEN, capacity: capacity * Self::TOKEN, per_second, filled_at: 0 }
    }

    fn level_at(&self, now: u64) -> u64 {
        let earned = now.saturating_sub(self.filled_at).saturating_mul(self.per_second);
        self.level.saturating_add(earned).min(self.capacity)
    }

    pub fn has(&self, tokens: u64, now: u64) -> bool {
        self.level_at(now) / Self::TOKEN >= tokens
    }

    pub fn has_any(&self, now: u64) -> bool {
        self.has(1, now)
    }

    /// When it will next hold a token.
    pub fn refilled_at(&self) -> u64 {
        self.filled_at + Self::TOKEN.saturating_sub(self.level).div_ceil(self.per_second)
    }

    pub fn spend(&mut self, tokens: u64, now: u64) {
        self.level = self.level_at(now).saturating_sub(tokens * Self::TOKEN);
        self.filled_at = now;
    }

    /// Spends a token if there is one.
    pub fn take(&mut self, now: u64) -> bool {
        let has_any = self.has_any(now);
        self.spend(has_any.into(), now);
        has_any
    }

    pub fn earn(&mut self, tokens: u64) {
        self.level = (self.level + tokens * Self::TOKEN).min(self.capacity);
    }
}
