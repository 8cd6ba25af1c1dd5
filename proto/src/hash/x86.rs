//! The MD5 compression function of RFC 1321 over 8 lanes of AVX2 or 16 of AVX-512.

use std::arch::x86_64::*;

use bytemuck::{cast, pod_read_unaligned};

use super::lanes::Job;

/// The integer parts of 2^32 |sin(i + 1)|.
const SINES: [u32; 64] = [
    0xd76a_a478,
    0xe8c7_b756,
    0x2420_70db,
    0xc1bd_ceee,
    0xf57c_0faf,
    0x4787_c62a,
    0xa830_4613,
    0xfd46_9501,
    0x6980_98d8,
    0x8b44_f7af,
    0xffff_5bb1,
    0x895c_d7be,
    0x6b90_1122,
    0xfd98_7193,
    0xa679_438e,
    0x49b4_0821,
    0xf61e_2562,
    0xc040_b340,
    0x265e_5a51,
    0xe9b6_c7aa,
    0xd62f_105d,
    0x0244_1453,
    0xd8a1_e681,
    0xe7d3_fbc8,
    0x21e1_cde6,
    0xc337_07d6,
    0xf4d5_0d87,
    0x455a_14ed,
    0xa9e3_e905,
    0xfcef_a3f8,
    0x676f_02d9,
    0x8d2a_4c8a,
    0xfffa_3942,
    0x8771_f681,
    0x6d9d_6122,
    0xfde5_380c,
    0xa4be_ea44,
    0x4bde_cfa9,
    0xf6bb_4b60,
    0xbebf_bc70,
    0x289b_7ec6,
    0xeaa1_27fa,
    0xd4ef_3085,
    0x0488_1d05,
    0xd9d4_d039,
    0xe6db_99e5,
    0x1fa2_7cf8,
    0xc4ac_5665,
    0xf429_2244,
    0x432a_ff97,
    0xab94_23a7,
    0xfc93_a039,
    0x655b_59c3,
    0x8f0c_cc92,
    0xffef_f47d,
    0x8584_5dd1,
    0x6fa8_7e4f,
    0xfe2c_e6e0,
    0xa301_4314,
    0x4e08_11a1,
    0xf753_7e82,
    0xbd3a_f235,
    0x2ad7_d2bb,
    0xeb86_d391,
];

/// A vector unit that this processor has: only `available` makes one.
#[derive(Clone, Copy, Debug)]
pub(super) struct Unit {
    avx512: bool,
}

impl Unit {
    pub(super) fn available() -> impl Iterator<Item = Unit> {
        let avx2 = is_x86_feature_detected!("avx2").then_some(Unit { avx512: false });
        let avx512 = is_x86_feature_detected!("avx512f").then_some(Unit { avx512: true });
        avx2.into_iter().chain(avx512)
    }

    pub(super) fn lanes(self) -> usize {
        if self.avx512 { 16 } else { 8 }
    }

    /// Takes the first `count` blocks of each job, at most `lanes` of them, into its state.
    #[allow(unsafe_code)]
    pub(super) fn compress(self, jobs: &mut [Job<'_>], count: usize) {
        if jobs.len() == 2 {
            return pair(jobs, count);
        }
        // SAFETY: these functions ask only that the processor has their instructions, and a `Unit`
        // exists only where `available` detected them.
        unsafe { if self.avx512 { avx512(jobs, count) } else { avx2(jobs, count) } }
    }
}

/// Sixteen steps. Step `i` reads word `first + i * stride` of the block.
macro_rules! round {
    ($step:ident, $mix:expr, $state:ident, $words:ident, $base:literal, $first:literal,
     $stride:literal, $($shift:literal),*) => {
        round!(@four $step, $mix, $state, $words, $base, $first, $stride, 0, $($shift),*);
        round!(@four $step, $mix, $state, $words, $base, $first, $stride, 4, $($shift),*);
        round!(@four $step, $mix, $state, $words, $base, $first, $stride, 8, $($shift),*);
        round!(@four $step, $mix, $state, $words, $base, $first, $stride, 12, $($shift),*);
    };
    (@four $step:ident, $mix:expr, $state:ident, $words:ident, $base:literal, $first:literal,
     $stride:literal, $at:literal, $($shift:literal),*) => {
        let mut steps = $at..16;
        $(
            let i: usize = steps.next().unwrap_or(0);
            let [a, b, c, d] = $state;
            let word = $words[($first + i * $stride) % 16];
            $state = [d, $step!(a, b, $mix(b, c, d), word, SINES[$base + i] as i32, $shift), b, c];
        )*
    };
}

/// The whole function for one vector type, given how it loads a block and does a step.
macro_rules! compress {
    ($jobs:ident, $count:ident, $lanes:literal, $vector:ty, $add:ident, $load:ident, $step:ident,
     $f:expr, $g:expr, $h:expr, $i:expr) => {
        // Spare lanes repeat the first job, and their results are dropped.
        let job = |lane: usize| $jobs.get(lane).unwrap_or(&$jobs[0]);
        let inputs: [&[[u8; 64]]; $lanes] = std::array::from_fn(|lane| &job(lane).blocks[..$count]);
        let states: [[u32; $lanes]; 4] =
            std::array::from_fn(|word| std::array::from_fn(|lane| job(lane).state[word]));
        let mut sums: [$vector; 4] = cast(states);
        for block in 0..$count {
            let words = $load(&inputs, block);
            let mut state = sums;
            round!($step, $f, state, words, 0, 0, 1, 7, 12, 17, 22);
            round!($step, $g, state, words, 16, 1, 5, 5, 9, 14, 20);
            round!($step, $h, state, words, 32, 5, 3, 4, 11, 16, 23);
            round!($step, $i, state, words, 48, 0, 7, 6, 10, 15, 21);
            for (sum, word) in sums.iter_mut().zip(state) {
                *sum = $add(*sum, word);
            }
        }
        let states: [[u32; $lanes]; 4] = cast(sums);
        for (lane, job) in $jobs.iter_mut().enumerate() {
            *job.state = states.map(|word| word[lane]);
        }
    };
}

/// Two streams in ordinary registers. Where a vector step takes two cycles, as on AMD's processors,
/// that is a quarter faster than two lanes of a vector.
fn pair(jobs: &mut [Job<'_>], count: usize) {
    type Pair = [u32; 2];
    macro_rules! step {
        ($a:expr, $b:expr, $mixed:expr, $word:expr, $sine:expr, $shift:literal) => {{
            let sum = add(add($a, add($word, [$sine as u32; 2])), $mixed);
            add($b, [sum[0].rotate_left($shift), sum[1].rotate_left($shift)])
        }};
    }
    macro_rules! both {
        ($mix:expr) => {
            |b: Pair, c: Pair, d: Pair| [$mix(b[0], c[0], d[0]), $mix(b[1], c[1], d[1])]
        };
    }
    #[inline(always)]
    fn add(a: Pair, b: Pair) -> Pair {
        [a[0].wrapping_add(b[0]), a[1].wrapping_add(b[1])]
    }
    #[inline(always)]
    fn load(inputs: &[&[[u8; 64]]; 2], block: usize) -> [Pair; 16] {
        let words = inputs.map(|blocks| blocks[block].as_chunks::<4>().0);
        std::array::from_fn(|i| [u32::from_le_bytes(words[0][i]), u32::from_le_bytes(words[1][i])])
    }
    compress!(
        jobs,
        count,
        2,
        Pair,
        add,
        load,
        step,
        both!(|b: u32, c: u32, d: u32| d ^ (b & (c ^ d))),
        both!(|b: u32, c: u32, d: u32| (c & !d).wrapping_add(b & d)),
        both!(|b: u32, c: u32, d: u32| b ^ (c ^ d)),
        both!(|b: u32, c: u32, d: u32| c ^ (b | !d))
    );
}

#[target_feature(enable = "avx512f")]
fn avx512(jobs: &mut [Job<'_>], count: usize) {
    macro_rules! step {
        ($a:expr, $b:expr, $mixed:expr, $word:expr, $sine:expr, $shift:literal) => {{
            let early = _mm512_add_epi32($a, _mm512_add_epi32($word, _mm512_set1_epi32($sine)));
            _mm512_add_epi32($b, _mm512_rol_epi32::<$shift>(_mm512_add_epi32(early, $mixed)))
        }};
    }
    compress!(
        jobs,
        count,
        16,
        __m512i,
        _mm512_add_epi32,
        load_16,
        step,
        _mm512_ternarylogic_epi32::<0xca>,
        _mm512_ternarylogic_epi32::<0xe4>,
        _mm512_ternarylogic_epi32::<0x96>,
        _mm512_ternarylogic_epi32::<0x39>
    );
}

#[target_feature(enable = "avx2")]
fn avx2(jobs: &mut [Job<'_>], count: usize) {
    macro_rules! step {
        ($a:expr, $b:expr, $mixed:expr, $word:expr, $sine:expr, $shift:literal) => {{
            let early = _mm256_add_epi32($a, _mm256_add_epi32($word, _mm256_set1_epi32($sine)));
            let sum = _mm256_add_epi32(early, $mixed);
            let low = _mm256_srli_epi32::<{ 32 - $shift }>(sum);
            _mm256_add_epi32($b, _mm256_or_si256(_mm256_slli_epi32::<$shift>(sum), low))
        }};
    }
    let (and, or, xor) = (_mm256_and_si256, _mm256_or_si256, _mm256_xor_si256);
    let ones = _mm256_set1_epi32(-1);
    compress!(
        jobs,
        count,
        8,
        __m256i,
        _mm256_add_epi32,
        load_8,
        step,
        |b, c, d| xor(d, and(b, xor(c, d))),
        |b, c, d| or(and(d, b), _mm256_andnot_si256(d, c)),
        |b, c, d| xor(b, xor(c, d)),
        |b, c, d| xor(c, or(b, xor(d, ones)))
    );
}

/// Transposes four vectors within each of their 128-bit parts.
macro_rules! interleave {
    ($rows:expr, $low32:ident, $high32:ident, $low64:ident, $high64:ident) => {{
        let [a, b, c, d] = $rows;
        let (ab0, ab1, cd0, cd1) = ($low32(a, b), $high32(a, b), $low32(c, d), $high32(c, d));
        [$low64(ab0, cd0), $high64(ab0, cd0), $low64(ab1, cd1), $high64(ab1, cd1)]
    }};
}

/// Word `i` of every lane's block, for each `i`.
#[inline]
#[target_feature(enable = "avx512f")]
fn load_16(inputs: &[&[[u8; 64]]; 16], block: usize) -> [__m512i; 16] {
    let mut quads = [[_mm512_setzero_si512(); 4]; 4];
    for (quad, lanes) in quads.iter_mut().zip(inputs.as_chunks::<4>().0) {
        let row = |lane: usize| pod_read_unaligned::<__m512i>(&lanes[lane][block]);
        *quad = interleave!(
            [row(0), row(1), row(2), row(3)],
            _mm512_unpacklo_epi32,
            _mm512_unpackhi_epi32,
            _mm512_unpacklo_epi64,
            _mm512_unpackhi_epi64
        );
    }
    let (even, odd) = (_mm512_shuffle_i32x4::<0x88>, _mm512_shuffle_i32x4::<0xdd>);
    let mut words = [_mm512_setzero_si512(); 16];
    for i in 0..4 {
        let (a, b, c, d) = (quads[0][i], quads[1][i], quads[2][i], quads[3][i]);
        let (ab0, ab1, cd0, cd1) = (even(a, b), odd(a, b), even(c, d), odd(c, d));
        words[i] = even(ab0, cd0);
        words[i + 4] = even(ab1, cd1);
        words[i + 8] = odd(ab0, cd0);
        words[i + 12] = odd(ab1, cd1);
    }
    words
}

#[inline]
#[target_feature(enable = "avx2")]
fn load_8(inputs: &[&[[u8; 64]]; 8], block: usize) -> [__m256i; 16] {
    let mut words = [_mm256_setzero_si256(); 16];
    for half in 0..2 {
        let row =
            |lane: usize| pod_read_unaligned::<__m256i>(&inputs[lane][block][32 * half..][..32]);
        let quad = |first: usize| {
            interleave!(
                [row(first), row(first + 1), row(first + 2), row(first + 3)],
                _mm256_unpacklo_epi32,
                _mm256_unpackhi_epi32,
                _mm256_unpacklo_epi64,
                _mm256_unpackhi_epi64
            )
        };
        let (low, high) = (quad(0), quad(4));
        for i in 0..4 {
            words[8 * half + i] = _mm256_permute2x128_si256::<0x20>(low[i], high[i]);
            words[8 * half + i + 4] = _mm256_permute2x128_si256::<0x31>(low[i], high[i]);
        }
    }
    words
}
