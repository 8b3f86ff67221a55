//! Dates and times as people spell them, in the proleptic Gregorian calendar.

pub const MICROS_PER_DAY: i64 = 86_400_000_000;

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Days since 1970, if there is such a date.
pub fn days_from_civil(year: i64, month: i64, day: i64) -> Option<i64> {
    let leap = year % 4 == 0 && (year % 100 != 0 || year % 400 == 0);
    let lengths = [31, 28 + i64::from(leap), 31, 30, 31, 30, 31, 31, 30, 31, 30, 31];
    if day < 1 || day > *lengths.get(usize::try_from(month - 1).ok()?)? {
        return None;
    }
    // Years that start in March have their leap day last.
    let (year, month) = if month <= 2 { (year - 1, month + 9) } else { (year, month - 3) };
    let leap_days = year.div_euclid(4) - year.div_euclid(100) + year.div_euclid(400);
    Some(365 * year + leap_days + (153 * month + 2) / 5 + day - 719_469)
}

pub const NO_DAY: i32 = i32::MIN;

/// The same for the number `yyyymmdd`, or `NO_DAY`. It has no branches, so that a loop of it is vectorised.
#[inline(always)]
pub fn days_from_digits(digits: u32) -> i32 {
    let (year, month, day) = (digits / 10_000, digits / 100 % 100, digits % 100);
    let is_leap = year.is_multiple_of(4) & (!year.is_multiple_of(100) | year.is_multiple_of(16));
    let length = if month == 2 { 28 + u32::from(is_leap) } else { 30 + (month + month / 8) % 2 };
    let exists = (month.wrapping_sub(1) < 12) & (day.wrapping_sub(1) < length);
    // A whole cycle of 400 years more keeps the year 0 from going below zero.
    let (year, month) = if month <= 2 { (year + 399, month + 9) } else { (year + 400, month - 3) };
    let days = 365 * year + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + day;
    if exists { days as i32 - 719_469 - 146_097 } else { NO_DAY }
}

/// Year, month and day.
pub fn civil_from_days(days: i64) -> (i64, i64, i64) {
    let since_march = days.clamp(-(1 << 50), 1 << 50) + 719_468;
    let (era, day_of_era) = (since_march.div_euclid(146_097), since_march.rem_euclid(146_097));
    let year = (day_of_era - day_of_era / 1460 + day_of_era / 36_524 - day_of_era / 146_096) / 365;
    let day_of_year = day_of_era - (365 * year + year / 4 - year / 100);
    let month = (5 * day_of_year + 2) / 153;
    let day = day_of_year - (153 * month + 2) / 5 + 1;
    if month < 10 { (era * 400 + year, month + 3, day) } else { (era * 400 + year + 1, month - 9, day) }
}

struct Cursor<'a>(&'a [u8]);

impl<'a> Cursor<'a> {
    fn take_while(&mut self, wanted: impl Fn(&u8) -> bool) -> &'a [u8] {
        let (taken, rest) = self.0.split_at(self.0.iter().take_while(|byte| wanted(byte)).count());
        self.0 = rest;
        taken
    }

    fn eat(&mut self, bytes: &[u8]) -> Option<u8> {
        let (&first, rest) = self.0.split_first().filter(|(first, _)| bytes.contains(first))?;
        self.0 = rest;
        Some(first)
    }

    /// The value and the count of up to nine digits.
    fn number(&mut self) -> Option<(i64, usize)> {
        let digits = self.take_while(u8::is_ascii_digit);
        (1..=9)
            .contains(&digits.len())
            .then(|| (digits.iter().fold(0, |n, d| n * 10 + i64::from(d - b'0')), digits.len()))
    }

    /// A number, or a month's name with a digit count of zero.
    fn date_part(&mut self) -> Option<(i64, usize)> {
        let name = self.take_while(u8::is_ascii_alphabetic);
        if name.is_empty() {
            return self.number();
        }
        let spells = |month: &&str| month.as_bytes().get(..name.len()).is_some_and(|m| m.eq_ignore_ascii_case(name));
        Some((MONTHS.iter().position(spells).filter(|_| name.len() >= 3)? as i64 + 1, 0))
    }

    fn date(&mut self, day_first: Option<bool>) -> Option<i64> {
        let is_gap = |byte: &u8| b"-/., ".contains(byte);
        let first = self.date_part()?;
        let gap = self.take_while(is_gap);
        let second = self.date_part()?;
        let same_gap = self.take_while(is_gap) == gap;
        let third = self.date_part()?;
        match (first, second, third) {
            ((year, 4), (month, 0..=2), (day, 1..=2)) if same_gap => days_from_civil(year, month, day),
            ((day, 1..=2), (month, 0), (year, 4)) | ((month, 0), (day, 1..=2), (year, 4)) => {
                days_from_civil(year, month, day)
            }
            ((a, 1..=2), (b, 1..=2), (year, 4)) if same_gap => {
                let evident = if gap == b"." || a == b { Some(true) } else { None };
                if day_first.or(evident)? { days_from_civil(year, b, a) } else { days_from_civil(year, a, b) }
            }
            _ => None,
        }
    }

    /// Microseconds after midnight UTC.
    fn time(&mut self) -> Option<i64> {
        let (mut hour, _) = self.number()?;
        self.eat(b":")?;
        let (minute, _) = self.number()?;
        let second = if self.eat(b":").is_some() { self.number()?.0 } else { 0 };
        let (fraction, digits) = if self.eat(b".,").is_some() { self.number()? } else { (0, 0) };
        self.eat(b" ");
        match self.take_while(u8::is_ascii_alphabetic).to_ascii_uppercase().as_slice() {
            b"AM" if hour <= 12 => hour %= 12,
            b"PM" if hour <= 12 => hour = hour % 12 + 12,
            b"" | b"Z" | b"UTC" | b"GMT" => {}
            _ => return None,
        }
        let minutes = hour * 60 + minute - self.zone_minutes()?;
        (hour < 24 && minute < 60 && second < 60)
            .then(|| (minutes * 60 + second) * 1_000_000 + fraction * 1_000_000 / 10i64.pow(digits as u32))
    }

    fn zone_minutes(&mut self) -> Option<i64> {
        let Some(sign) = self.eat(b"+-") else { return Some(0) };
        let minutes = match self.number()? {
            (both, 4) => both / 100 * 60 + both % 100,
            (hours, 1..=2) => hours * 60 + if self.eat(b":").is_some() { self.number()?.0 } else { 0 },
            _ => return None,
        };
        (minutes <= 18 * 60).then_some(if sign == b'-' { -minutes } else { minutes })
    }
}

#[inline]
pub fn parse_date(text: &[u8], day_first: Option<bool>) -> Option<i64> {
    if let &[a, b, c, d, b'-', e, f, b'-', g, h] = text {
        let digits = [a, b, c, d, e, f, g, h].map(|byte| i64::from(byte.wrapping_sub(b'0')));
        if digits.iter().all(|&digit| digit < 10) {
            let [a, b, c, d, e, f, g, h] = digits;
            return days_from_civil(a * 1000 + b * 100 + c * 10 + d, e * 10 + f, g * 10 + h);
        }
    }
    let mut cursor = Cursor(text);
    cursor.date(day_first).filter(|_| cursor.0.is_empty())
}

pub fn parse_timestamp(text: &[u8], day_first: Option<bool>) -> Option<i64> {
    let mut cursor = Cursor(text);
    let days = cursor.date(day_first)?;
    let micros = if cursor.take_while(|byte| b"T, ".contains(byte)).is_empty() { 0 } else { cursor.time()? };
    cursor.0.is_empty().then_some(days * MICROS_PER_DAY + micros)
}

fn push_padded(out: &mut Vec<u8>, value: i64, digits: u32) {
    out.extend((0..digits).rev().map(|place| b'0' + (value / 10i64.pow(place) % 10) as u8));
}

pub fn write_date(out: &mut Vec<u8>, days: i64) {
    let (year, month, day) = civil_from_days(days);
    if (0..10_000).contains(&year) {
        push_padded(out, year, 4);
    } else {
        out.extend_from_slice(itoa::Buffer::new().format(year).as_bytes());
    }
    for part in [month, day] {
        out.push(b'-');
        push_padded(out, part, 2);
    }
}

/// ISO 8601, in UTC.
pub fn write_timestamp(out: &mut Vec<u8>, micros: i64) {
    write_date(out, micros.div_euclid(MICROS_PER_DAY));
    let (seconds, fraction) = (micros.rem_euclid(MICROS_PER_DAY) / 1_000_000, micros.rem_euclid(1_000_000));
    for (mark, part) in [(b'T', seconds / 3600), (b':', seconds / 60 % 60), (b':', seconds % 60)] {
        out.push(mark);
        push_padded(out, part, 2);
    }
    if fraction != 0 {
        out.push(b'.');
        if fraction % 1000 == 0 { push_padded(out, fraction / 1000, 3) } else { push_padded(out, fraction, 6) }
    }
    out.push(b'Z');
}
