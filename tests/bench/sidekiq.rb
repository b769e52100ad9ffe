# Sidekiq loads this for its job. Run as a program, it enqueues that many jobs one at a time,
# waits until the last has run, and prints the seconds that this took.

require "sidekiq"

Redis.silence_deprecations = true if Redis.respond_to?(:silence_deprecations=)
Sidekiq.logger.level = Logger::WARN # or it prints two lines for each job

class Count
  include Sidekiq::Worker

  def perform(total)
    Sidekiq.redis { |r| r.lpush("finished", 1) if r.incr("done") == total }
  end
end

if $PROGRAM_NAME == __FILE__
  total = Integer(ARGV.fetch(0))
  began = Process.clock_gettime(Process::CLOCK_MONOTONIC)
  total.times { Count.perform_async(total) }
  abort "the jobs did not all run" unless Sidekiq.redis { |r| r.blpop("finished", timeout: 60) }
  puts Process.clock_gettime(Process::CLOCK_MONOTONIC) - began
end
