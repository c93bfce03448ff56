% Put a method of your own on the same plot as gridless, from MATLAB or Octave.
% The command hybridris must be on the PATH: start MATLAB or Octave from a shell in which it works.

experiment = 'experiment=ula_snr trials=20 sweep.snr_db=0:10:20';

% 1. Export the trials. Y is M x T x blocks, Gamma is N x T x blocks, and Y = G * Gamma + noise.
assert(system(['hybridris simulate ' experiment ' --out trials.mat']) == 0);
data = load('trials.mat');

% 2. Estimate each block, without looking at data.G. A block that stays NaN counts as a failed trial.
[M, ~, blocks] = size(data.Y);
N = size(data.Gamma, 1);
data.G_hat = nan(M, N, blocks);
data.seconds = nan(1, blocks);  % optional
for b = 1:blocks
    Y = data.Y(:, :, b);
    Gamma = data.Gamma(:, :, b);
    start = tic;

    % Your method goes here. This one keeps the four strongest directions of Y, and takes least squares.
    [U, S, V] = svd(Y, 'econ');
    data.G_hat(:, :, b) = U(:, 1:4) * S(1:4, 1:4) * V(:, 1:4)' * pinv(Gamma);

    data.seconds(b) = toc(start);
end

% 3. Save the estimates with all that was exported, which shows that they are of these trials.
save('mine.mat', '-struct', 'data', '-v7');

% 4. Score and compare. The figure is results/round_trip/ula_snr.png.
system(['hybridris run ' experiment ' "methods=[mine,gridless,crb]" method.mine.estimates=mine.mat out=results/round_trip']);
system('hybridris compare results/round_trip mine gridless');
