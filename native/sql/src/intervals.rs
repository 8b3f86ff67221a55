//! What an interval's text amounts to. Months and days are kept apart, since neither is a fixed count of the other.

#[derive(Clone, Copy, Default)]
pub struct Duration {
    pub months: i64,
    pub days: i64,
    pub micros: i64,
}

const SECOND: i64 = 1_000_000;

/// One of the unit, as months, days and microseconds.
fn unit(word: &str) -> Option<[i64; 3]> {
    let word = word.to_lowercase();
    Some(match word.strip_suffix('s').unwrap_or(&word) {
        "year" => [12, 0, 0],
        "month" => [1, 0, 0],
        "week" => [0, 7, 0],
        "day" => [0, 1, 0],
        "hour" => [0, 0, 3600 * SECOND],
        "minute" => [0, 0, 60 * SECOND],
        "second" => [0, 0, SECOND],
        "millisecond" => [0, 0, 1000],
        "microsecond" => [0, 0, 1],
        _ => return None,
    })
}

pub fn is_unit(word: &str) -> bool {
    unit(word).is_some()
}

/// Reads amounts that each have their unit, as in "1 year - 2 days". Only seconds may have a fraction.
pub fn parse(text: &str) -> Option<Duration> {
    let signed = text.replace("- ", "-").replace("+ ", "+");
    let words: Vec<_> = signed.split_whitespace().collect();
    let mut totals = [0i64; 3];
    for pair in words.chunks(2) {
        let [amount, name] = pair else { return None };
        let (amount, one) = match (amount.parse::<i64>(), unit(name)?) {
            (Ok(whole), one) => (whole, one),
            (Err(_), [0, 0, SECOND]) => {
                let seconds = amount.parse::<f64>().ok().filter(|seconds| seconds.abs() < 1e12)?;
                ((seconds * 1e6).round() as i64, [0, 0, 1])
            }
            _ => return None,
        };
        for (total, size) in totals.iter_mut().zip(one) {
            *total = total.checked_add(amount.checked_mul(size)?)?;
        }
    }
    let [months, days, micros] = totals;
    (!words.is_empty()).then_some(Duration { months, days, micros })
}
