"""The thresholds of the automatic path. Each has its unit, and a line on what it trades.

σ is the noise's standard deviation, and a cost is a negative log probability. The benchmark
`random_draws` and the real images of `real_conditions` set the values. Sizes, iteration counts
and other numbers that decide only the time taken stand beside their code.
"""

# The noise

# The log odds of correlated noise from which it begins to be allowed for, and from which it is in
# full. Less takes a fine texture for noise, and smooths it away; more leaves some grain.
CORRELATED_ODDS = (2.0, 4.0)
# The share of a band that must be noise for the band to serve. Below it a compact filter is used,
# which keeps the scene's leak to its edges but takes single photons for outliers.
CLEAR_BAND = 0.6
# The same share in the brightest patches, below which the scene may have leaked into the band.
CLEAR_WHERE_BRIGHT = 0.9
# The compact filter's noise over the band's, below which the scene has leaked into the band. More
# takes single photons for a quiet background.
LEAK = 0.7
# By what factor the measured variance may differ from the network's, which is rough. More takes
# the scene for noise; less gives up a measurement that was right.
MOST_EXCESS = 1.5

# The PSF

# The variance, in square pixels, of the finest detail that a PSF is tested with. Less takes the
# scene's own softness for blur; more leaves blur in a sharp scene.
POINT_VARIANCE = 0.45
# What one unit of a PSF's score costs beside the network's odds for its family. More follows the
# trial restorations, which tell wings apart but also favour wide ones for a smooth scene. It is by
# the number of axes, since a stack's trials are far from settled.
SCORE_COST = {2: 0.12, 3: 0.05}
# The FWHM, in pixels, of the PSF for an image that is sharp already, which is then only denoised.
SHARP_WIDTH = 0.8
# How far, in standard errors, a smoothed image must vary more than noise. Less finds blur in noise.
LEAST_SCENE = 5.0
# What the odds of a disc are multiplied by. Microscopes and telescopes seldom give one, and round
# objects look like it.
DISC_ODDS = 0.01
# The belief that compact sources are true points, from which their image begins to count as the PSF
# and from which it alone does. Less takes puncta for points; more leaves stars a little soft.
POINTS_BELIEF = (0.3, 0.5)
# The same in a microscope's file or stack, which holds no stars. Less takes vesicles for beads.
BEADS_BELIEF = (0.6, 0.8)
# The share of the detail that lies between them, up to which they are beads, and from which only
# the network can vouch for them. More takes puncta for beads; less doubts beads that touch.
OTHER_DETAIL = (0.03, 0.06)
# The same for the range of the middle half of their variances, over the PSF's. More takes round
# galaxies and vesicles for points; less doubts faint beads.
UNLIKE_SOURCES = (0.08, 0.16)
# The share of a typical one's flux below which detail may be their own side lobes. More overlooks
# faint fibres; less doubts beads for being bright.
SIDE_LOBES = 0.03
# The FWHM, in pixels, of a PSF that is safe for any image. Wider cuts sharp details as outliers
# while the PSF is sought; narrower leaves cosmic rays in the spectrum.
SAFE_WIDTH = 1.7
# By how many errors an image may be read as sharper than its optics allow, before they are doubted.
OPTICS_ERRORS = 3.0
# How much wider than they predict it may be read. Real files reach 1.8, by aberrations and smooth
# specimens. More misses a wrong pixel size.
WIDEST_BLUR = 2.2
# The same for a bead. More takes vesicles for beads.
WIDEST_BEAD = 1.8
# The share of the width that is undone in a file that was deconvolved before. More digs moats.
LEFT_AFTER_DECONVOLUTION = 0.7
# A spectrum's channel with less than this share of the best one's detail takes its neighbour's PSF.
EMPTY_CHANNEL = 0.05

# Bad pixels

# The width of the narrowest true point, over the PSF's. Less keeps more cosmic rays; more cuts
# stars and thin lines when the PSF is a little too wide.
NARROWEST_POINT = 0.7
# How far, in σ, an outlier stands from its neighbours. Less cuts the noise's own peaks.
OUTLIER_SIGMAS = 5.5
# The offsets of rows over what chance gives, from which they are stripes. Less bends the scene.
STRIPES = 5.0
# The share of pixels from which outliers are found by a slow fit, and not by their neighbours.
DENSE_OUTLIERS = 0.002
# The share of its height by which a saturated top may vary after flat-fielding. More takes wide
# peaks for saturated.
PLATEAU_RIPPLE = 0.08
# The pixels along the edge that an empty border covers in each plane. Fewer take a dead column for
# one.
BORDER_CONTACT = 10
# The share of the pixels beside it that lie amid data. Less takes darkness without photons for
# padding.
SOLID_SHORE = 0.8
# The width, in pixels, from which a hole stays NaN. More makes up sky; less leaves specks.
LEAST_HOLE = 11

# Stars and beads as a PSF

# How many must be alike. Fewer admits chance.
FEWEST_SOURCES = 3
# The share of its light by which a typical one may differ from their mean. More admits galaxies.
SOURCE_MISFIT = 0.1
# The width at a tenth of the peak over the FWHM, below which a source is flat-topped. It is 1.82
# for a Gaussian, 1.69 for an Airy pattern and 1.15 for a ball.
LEAST_FOOT = 1.55
# The change of their widths over the field that is worth a search, by the number of axes; and the
# change of their light that is worth a slower restoration. See the benchmark `found_variation`.
LEAST_TREND, LEAST_VARIATION = {2: 0.015, 3: 0.05}, 0.02
# How far, in σ, one stands out. Less admits fainter sources, and then clumps of correlated noise.
SOURCE_SIGMAS = 6.0
# The share by which the stars of one field differ in width and shape. More lets blends in.
LIKENESS = 0.05
# The largest error of a source's width, as a share of it. More admits noise.
WIDTH_ERROR = 0.2
# The standard errors by which a feature of the wings must stand out. Fewer keep spikes, and noise.
WING_SIGMAS = 2.0
# The standard errors by which held-out sources must favour a variation. Fewer find it in noise.
VARIATION_SIGMAS = 3.0
# The factor in width beyond which a source is of another kind, wherever it lies. More admits
# galaxies.
MOST_CHANGE = 2.0

# Points in the image

# A point's least flux in any direction, over the mean. Less admits close pairs, and then ridges.
ROUNDNESS = 0.4
# Its width over the PSF's, at most. More admits a poorer PSF, and then galaxies.
WIDEST_POINT = 1.3
# Its excess in variance over the most that is usual, up to which it counts as a star, and from
# which it does not. A narrower range lets the noise decide for a field with one bright star.
WIDER_STARS = (0.7, 1.4)
# How far, in σ, it stands out if its width is to be told. Less lets noise decide that.
MEASURABLE_SIGMAS = 15.0
# Its peak over the detail that is left around it. Less makes points of knots; more leaves the faint
# stars of a crowded field extended.
CLEAR_POINT = 5.0

# The model

# By how many errors a PSF is wider than is read from the image, from where it begins to be doubted
# to where it is in full. Less puts PSFs that are right on trial, which is slow.
DOUBTED_WIDTH = (0.5, 1.5)
# The score that a narrower PSF must gain before it is taken in part, and half of that at which
# it is taken whole. Less narrows PSFs that are right; more leaves rings.
MISFIT_SCORE = 5.0
# How far below the sky the floor lies, in σ. Less adds light, as x ≥ 0 then follows the noise
# upwards only; more allows rings.
FLOOR_MARGIN = 0.1
# How much deeper than it looks a dark detail or a negative source may be once it is sharpened.
DEEPENING = 8.0
# How far below 0, in σ, a negative source lies. Less takes a poorly subtracted sky for one.
NEGATIVE_SIGMAS = 5.0
# The share of the peaks' energy that lies in stars, at which points begin to be fitted and at which
# all are. Lower makes beads of galaxies and dendrites; higher leaves stars a little soft.
STELLAR_SHARES = (0.1, 0.6)
# The same for the skewness of the image's detail. Puncta on filaments stay below 3.
STELLAR_SKEWNESS = (2.5, 4.5)
# The evidence from which an image counts as a field of stars. Less trusts puncta.
SURE_STARS = 0.5
# The error of any real PSF, as a share of the image's detail. Less rings where the image is bright;
# more leaves it soft there.
PSF_ERROR = 0.03
# A trial's mean squared residual, in σ², beyond which the weight grows with it. Less smooths images
# whose trial was only too short; more leaves the grain of a wrong PSF.
USUAL_MISFIT = 1.1
# The variance, in square pixels, of the spots from which a result is built; for a narrow PSF, the
# share of its variance. It goes by the skewness of the detail, from a photograph's edges to things
# that shine. Less leaves single bright pixels; more blurs a sharp image.
SIEVE = (0.2, 0.8), (0.12, 0.3)
# The share of the cost that an iteration must save where the image still changes. Half of it takes
# 1.3 times as long, and gains under 0.1 dB.
LEAST_GAIN = 0.001
# How often the model is made gentler against rings or grain, and by what factor in the weight. More
# ends in plastic.
RETREATS, RETREAT = 2, 2.5

# The scene and the audit

# The median pixel's height over the highlights', below which the field is dark. More seeks rings in
# photographs.
DARK_FIELD = 0.12
# The share of the pixels that lie at the lowest level, from which that is a background. Less takes
# a shadow for one.
PLATEAU = 0.05
# How far, in σ, the fit may lie above the data where a stack's result is empty. A true PSF gives
# half of it. Less leaves haze in; more digs moats.
HAZE_EXCESS = 0.8
# The share of the rms detail that the fit may miss. Less warns of real PSFs that fit well enough.
MOST_MISSED = 0.3
# The changes of light that earn a warning: in all, and round sources. Less warns of the noise.
FLUX_ERROR, SOURCE_ERROR = 0.05, 0.2
