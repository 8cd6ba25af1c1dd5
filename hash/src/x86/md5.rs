//! The steps of MD5 (RFC 1321), over a few ordinary registers or the lanes of a vector.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::transpose::{load_4, load_8, load_16, transposed};
use crate::stream::Block;

/// The integer parts of 2^32 |sin(i + 1)|.
#[rustfmt::skip]
const SINES: [u32; 64] = [
    0xd76a_a478, 0xe8c7_b756, 0x2420_70db, 0xc1bd_ceee,
    0xf57c_0faf, 0x4787_c62a, 0xa830_4613, 0xfd46_9501,
    0x6980_98d8, 0x8b44_f7af, 0xffff_5bb1, 0x895c_d7be,
    0x6b90_1122, 0xfd98_7193, 0xa679_438e, 0x49b4_0821,
    0xf61e_2562, 0xc040_b340, 0x265e_5a51, 0xe9b6_c7aa,
    0xd62f_105d, 0x0244_1453, 0xd8a1_e681, 0xe7d3_fbc8,
    0x21e1_cde6, 0xc337_07d6, 0xf4d5_0d87, 0x455a_14ed,
    0xa9e3_e905, 0xfcef_a3f8, 0x676f_02d9, 0x8d2a_4c8a,
    0xfffa_3942, 0x8771_f681, 0x6d9d_6122, 0xfde5_380c,
    0xa4be_ea44, 0x4bde_cfa9, 0xf6bb_4b60, 0xbebf_bc70,
    0x289b_7ec6, 0xeaa1_27fa, 0xd4ef_3085, 0x0488_1d05,
    0xd9d4_d039, 0xe6db_99e5, 0x1fa2_7cf8, 0xc4ac_5665,
    0xf429_2244, 0x432a_ff97, 0xab94_23a7, 0xfc93_a039,
    0x655b_59c3, 0x8f0c_cc92, 0xffef_f47d, 0x8584_5dd1,
    0x6fa8_7e4f, 0xfe2c_e6e0, 0xa301_4314, 0x4e08_11a1,
    0xf753_7e82, 0xbd3a_f235, 0x2ad7_d2bb, 0xeb86_d391,
];

const fn shift(step: usize) -> u32 {
    [
        [7, 12, 17, 22],
        [5, 9, 14, 20],
        [4, 11, 16, 23],
        [6, 10, 15, 21],
    ][step / 16][step % 4]
}

/// The word of the block that a step takes in.
const fn word(step: usize) -> usize {
    [step, 5 * step + 1, 3 * step + 5, 7 * step][step / 16] % 16
}

/// `N` streams in ordinary registers, which leave the vector unit to SHA-256.
pub(super) struct Scalar<'a, const N: usize> {
    sums: [[u32; N]; 4],
    state: [[u32; N]; 4],
    blocks: [&'a Block; N],
}

impl<'a, const N: usize> Scalar<'a, N> {
    #[inline(always)]
    pub(super) fn new(states: [[u32; 4]; N]) -> Self {
        let sums = transposed(states);
        Scalar {
            sums,
            state: sums,
            blocks: [&[0; 64]; N],
        }
    }

    #[inline(always)]
    pub(super) fn begin(&mut self, inputs: &[&'a [Block]; N], block: usize) {
        self.state = self.sums;
        for (current, input) in self.blocks.iter_mut().zip(inputs) {
            *current = &input[block];
        }
    }

    #[inline(always)]
    pub(super) fn step<const I: usize>(&mut self) {
        let [mut a, b, c, d] = self.state;
        for lane in 0..N {
            let (b, c, d) = (b[lane], c[lane], d[lane]);
            let word = u32::from_le_bytes(self.blocks[lane].as_chunks().0[const { word(I) }]);
            // `b` is the last to be ready, so all that does not need it is added first.
            let (early, late) = match I / 16 {
                0 => (0, d ^ (b & (c ^ d))),
                1 => (c & !d, b & d),
                2 => (0, b ^ (c ^ d)),
                _ => (0, c ^ (b | !d)),
            };
            let early = a[lane]
                .wrapping_add(word)
                .wrapping_add(SINES[I])
                .wrapping_add(early);
            let sum = pinned!(reg, early).wrapping_add(late);
            a[lane] = pinned!(reg, b.wrapping_add(sum.rotate_left(const { shift(I) })));
        }
        self.state = [d, a, b, c];
    }

    #[inline(always)]
    pub(super) fn end(&mut self) {
        for (sum, word) in self
            .sums
            .as_flattened_mut()
            .iter_mut()
            .zip(self.state.as_flattened())
        {
            *sum = sum.wrapping_add(*word);
        }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> [[u32; 4]; N] {
        transposed(self.sums)
    }
}

pub(super) struct Avx2 {
    sums: [__m256i; 4],
    state: [__m256i; 4],
    words: [__m256i; 16],
}

impl Avx2 {
    #[inline(always)]
    pub(super) fn new(states: [[u32; 4]; 8]) -> Self {
        let sums = cast(transposed(states));
        Avx2 {
            sums,
            state: sums,
            words: bytemuck::Zeroable::zeroed(),
        }
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn begin(&mut self, inputs: &[&[Block]; 8], block: usize) {
        (self.state, self.words) = (self.sums, load_8(inputs, block));
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn step<const I: usize>(&mut self) {
        let (and, or, xor) = (_mm256_and_si256, _mm256_or_si256, _mm256_xor_si256);
        let (add, all) = (_mm256_add_epi32, |value: u32| {
            _mm256_set1_epi32(value as i32)
        });
        let [a, b, c, d] = self.state;
        let mixed = match I / 16 {
            0 => xor(d, and(b, xor(c, d))),
            1 => or(and(d, b), _mm256_andnot_si256(d, c)),
            2 => xor(b, xor(c, d)),
            _ => xor(c, or(b, xor(d, all(u32::MAX)))),
        };
        let early = add(a, add(self.words[const { word(I) }], all(SINES[I])));
        let sum = add(pinned!(ymm_reg, early), mixed);
        let (left, right) = (all(const { shift(I) }), all(const { 32 - shift(I) }));
        let rotated = or(_mm256_sllv_epi32(sum, left), _mm256_srlv_epi32(sum, right));
        self.state = [d, add(b, rotated), b, c];
    }

    #[inline]
    #[target_feature(enable = "avx2")]
    pub(super) fn end(&mut self) {
        for (sum, word) in self.sums.iter_mut().zip(self.state) {
            *sum = _mm256_add_epi32(*sum, word);
        }
    }

    #[inline(always)]
    pub(super) fn states(&self) -> [[u32; 4]; 8] {
        transposed(cast(self.sums))
    }
}

/// With AVX-512's instructions, which mix three words and rotate one in a step each.
macro_rules! ternary {
    ($name:ident, $lanes:literal, $vector:ty, $class:ident, $load:ident:
     $add:ident $all:ident $mix:ident $rotate:ident) => {
        pub(super) struct $name {
            sums: [$vector; 4],
            state: [$vector; 4],
            words: [$vector; 16],
        }

        impl $name {
            #[inline(always)]
            pub(super) fn new(states: [[u32; 4]; $lanes]) -> Self {
                let sums = cast(transposed(states));
                $name {
                    sums,
                    state: sums,
                    words: bytemuck::Zeroable::zeroed(),
                }
            }

            #[inline]
            #[target_feature(enable = "avx512f,avx512vl")]
            pub(super) fn begin(&mut self, inputs: &[&[Block]; $lanes], block: usize) {
                (self.state, self.words) = (self.sums, $load(inputs, block));
            }

            #[inline]
            #[target_feature(enable = "avx512f,avx512vl")]
            pub(super) fn step<const I: usize>(&mut self) {
                let (add, all) = ($add, |value: u32| $all(value as i32));
                let [a, b, c, d] = self.state;
                let mixed = match I / 16 {
                    0 => $mix::<0xca>(b, c, d),
                    1 => $mix::<0xe4>(b, c, d),
                    2 => $mix::<0x96>(b, c, d),
                    _ => $mix::<0x39>(b, c, d),
                };
                let early = add(a, add(self.words[const { word(I) }], all(SINES[I])));
                let sum = add(pinned!($class, early), mixed);
                self.state = [d, add(b, $rotate(sum, all(const { shift(I) }))), b, c];
            }

            #[inline]
            #[target_feature(enable = "avx512f,avx512vl")]
            pub(super) fn end(&mut self) {
                for (sum, word) in self.sums.iter_mut().zip(self.state) {
                    *sum = $add(*sum, word);
                }
            }

            #[inline(always)]
            pub(super) fn states(&self) -> [[u32; 4]; $lanes] {
                transposed(cast(self.sums))
            }
        }
    };
}

ternary!(Avx512x4, 4, __m128i, xmm_reg, load_4:
    _mm_add_epi32 _mm_set1_epi32 _mm_ternarylogic_epi32 _mm_rolv_epi32);
ternary!(Avx512, 16, __m512i, zmm_reg, load_16:
    _mm512_add_epi32 _mm512_set1_epi32 _mm512_ternarylogic_epi32 _mm512_rolv_epi32);
